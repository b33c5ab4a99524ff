"""Data that vary in space: where they are narrow or jump, and their right integrals."""
