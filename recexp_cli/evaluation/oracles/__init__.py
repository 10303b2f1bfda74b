"""Hindsight oracles, which know the whole log in advance."""
