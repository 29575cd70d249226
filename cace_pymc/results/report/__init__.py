"""What a fit prints, and its HTML page."""
