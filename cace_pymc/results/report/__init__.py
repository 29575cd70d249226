"""What a fit prints, and its report."""
