"""A table's column to a role, such as arm, receipt or covariate."""
