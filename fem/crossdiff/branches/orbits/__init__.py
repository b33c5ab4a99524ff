"""Periodic orbits of the discrete system: collocation in time, multipliers, and their branches."""
