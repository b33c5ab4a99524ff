"""Starting MPI and PETSc, keeping the ranks in step, signals, compiling, and versions."""
