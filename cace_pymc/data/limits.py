"""Sizes past which a column is more likely the wrong one than a real design."""

MAX_ROWS = 2_000_000
MAX_LEVELS = 200
MAX_TERMS = 500
MAX_GROUPS = 50
MAX_MAGNITUDE = 1e100
"""Larger numbers overflow when they are squared and summed."""
MOST_STRATA_AS_TERMS = 30
MAX_MODIFIER_TERMS = 12
MAX_AUXILIARY_TERMS = 30
MAX_IMPUTATIONS = 200
FEW_CLUSTERS = 30
"""Below this, results say that the clusters are few."""
