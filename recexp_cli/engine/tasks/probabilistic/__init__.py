"""Tasks for probabilistic forecasts: intervals, quantiles and classes."""
