"""Predictive checks and cross-validation."""
