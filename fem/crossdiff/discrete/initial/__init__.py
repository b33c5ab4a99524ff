"""The initial state: expressions, noise and stored data, projected onto the space."""
