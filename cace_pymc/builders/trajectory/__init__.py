"""What Longitudinal and Switching share."""
