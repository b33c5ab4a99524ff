"""The time stepper's multigrid, for any mesh."""
