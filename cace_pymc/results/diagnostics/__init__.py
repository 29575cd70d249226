"""The verdict on a fit, and the checks behind it."""
