"""Elements, weak forms and the choice of resolution: gives M u' = F(u, t) and its Jacobian."""
