"""Backtests of methods on a saved log, hindsight oracles, metrics and simulated streams."""
