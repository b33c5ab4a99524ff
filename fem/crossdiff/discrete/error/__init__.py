"""The error in space: its estimate, the mesh that would meet a tolerance, and the move to that mesh."""
