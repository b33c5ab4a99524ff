"""Text to symbols: fluxes, kinetics, their derivatives, and the catalogue."""
