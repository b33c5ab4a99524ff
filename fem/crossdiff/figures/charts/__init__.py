"""The figures of solutions as data, and the two ways to draw them."""
