"""What only a run in time has: checkpoints, resuming, its outcome, and its finer repeat."""
