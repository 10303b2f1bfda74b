"""Prediction tasks: how the copies' predictions become a decision and a loss."""
