"""Folders: writing, reading, checkpoints. Which rank writes is decided here."""
