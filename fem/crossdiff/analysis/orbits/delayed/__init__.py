"""Uniform periodic orbits of equations with delays, and their multipliers."""
