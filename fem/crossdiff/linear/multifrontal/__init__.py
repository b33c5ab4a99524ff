"""A sparse LU factorisation on one rank, for matrices that are solved with many times."""
