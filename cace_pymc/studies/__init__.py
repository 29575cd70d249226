"""Many fits at once: sensitivity sweeps and repeated-sampling studies."""
