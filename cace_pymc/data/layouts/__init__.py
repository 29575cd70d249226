"""Rows to participants and visits."""
