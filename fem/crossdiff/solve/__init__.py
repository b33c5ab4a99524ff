"""Time stepping, Newton, spectra and continuation, through PETSc and SLEPc."""
