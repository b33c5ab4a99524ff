"""The claims of a case file: the evidence for them, and their verdicts."""
