"""Running NUTS: on the fused kernels through nutpie, or on the PyMC model."""
