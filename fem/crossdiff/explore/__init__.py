"""The live page: its server, and the processes that solve and analyse for it."""
