"""Metrics by which methods, experts and oracles are compared."""
