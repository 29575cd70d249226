"""The randomisation-based estimator for a single outcome, by unmixing principal strata."""
