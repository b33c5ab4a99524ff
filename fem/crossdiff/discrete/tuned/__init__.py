"""The path for u_t = ΔP + f: matrices assembled once, and compiled P and f."""
