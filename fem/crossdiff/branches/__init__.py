"""Steady states: Newton's method, spectra, continuation and branch switching."""
