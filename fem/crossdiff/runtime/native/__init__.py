"""Linear maps and messages that PETSc runs without entering Python."""
