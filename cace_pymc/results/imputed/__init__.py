"""Pooling the results of imputed data sets by Rubin's rules."""
