"""Named parameters, their priors, and the flat vector that the kernels read."""
