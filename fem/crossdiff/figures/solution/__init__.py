"""The pictures of a stored run, steady state or branch."""
