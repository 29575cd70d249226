"""Complier average causal effects for randomised trials, on PyMC."""
