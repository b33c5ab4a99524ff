"""Mesh-free analysis: equilibria, dispersion, normal forms, Floquet multipliers."""
