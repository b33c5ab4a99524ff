"""Figures, claims and HTML pages."""
