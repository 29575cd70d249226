"""What is asked of a trial: principal strata, contrasts, scales, and which of them it identifies.

Both estimators, `randomisation` and `likelihoods`, sit above this package.
"""
