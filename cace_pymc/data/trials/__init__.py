"""Roles to a validated `Trial`."""
