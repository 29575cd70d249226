"""An audit of the randomisation-based effects, on simulated trials whose features are random."""
