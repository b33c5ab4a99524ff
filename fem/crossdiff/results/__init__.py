"""The run folder: writing, reading, checkpoints."""
