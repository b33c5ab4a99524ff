"""The inputs of a model on a mesh: its past, and its sums over space."""
