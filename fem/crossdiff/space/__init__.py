"""Meshes, weak forms and sampling: gives M u' = F(u, t) and its Jacobian."""
