"""Uniform periodic orbits and their multipliers."""
