"""Estimators that need no prior: descriptive tables, moments, IV, likelihood and bounds."""
