"""The marginalised likelihoods.

Each has `graph.py`, its definition in PyTensor; `kernel.py`, the same value and gradient fused
in numba; and `model.py`, its data, random draws and residuals in NumPy.
"""
