"""Draws to frames of estimates."""
