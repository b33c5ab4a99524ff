"""The eigenvalues of -Δ on a case's domain, for the analysis of uniform states."""
