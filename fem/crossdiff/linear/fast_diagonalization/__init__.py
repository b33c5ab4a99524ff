"""The preconditioner of rectangles and boxes."""
