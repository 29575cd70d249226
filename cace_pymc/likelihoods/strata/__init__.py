"""The mixture over principal strata behind TwoArm and MultiArm."""
