"""Conserved masses and continuous symmetries, which make steady states come in families."""
