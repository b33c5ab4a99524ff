"""Time: PETSc's TS, the control of its error, and the checks of a running solution."""
