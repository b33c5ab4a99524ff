"""Travelling waves: steady states in a frame that moves along x."""
