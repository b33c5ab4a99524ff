"""Where uniform states change as parameters vary, and the normal forms there."""
