"""Effects that rest on randomisation, for any builder.

Every effect that a design identifies is a function of means under each arm. So there are three
steps: `completion` fills in what was not recorded, `arm_means` estimates each mean with its
influence values, and `bootstrap` draws from their posterior. A builder only says which means it
needs, and how they give its effects.
"""
