"""The noise of [noise]: Brownian motions, their fields on a mesh, and what they add in a step."""
