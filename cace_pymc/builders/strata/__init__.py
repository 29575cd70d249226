"""What TwoArm and MultiArm share."""
