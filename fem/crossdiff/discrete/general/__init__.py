"""The general path, for any G and f: the weak form by Gauss quadrature."""
