"""The mixture of multivariate normals behind Longitudinal and Switching."""
