"""Forecasts with several components: quantile levels or classes."""
