"""From draws to tables, diagnostics, checks, plots and files, for any builder."""
