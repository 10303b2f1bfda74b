"""Rates of the running means, and the outlier thresholds."""

# The weight of the newest row in an exponential moving average.
QUICK = 0.25
RECENT = 0.04
SLOW = 0.005
# Outlier thresholds, in units of the typical error.
UNUSUAL = 5.0
FAR = 10.0


def compute_warmup_factor(sample_count: float) -> float:
    """Return the multiplier for an outlier threshold, 1 + FAR / (`sample_count` + 1)²."""
    return 1.0 + FAR / ((sample_count + 1.0) * (sample_count + 1.0))


def update_mean(mean: float, value: float, sample_count: float, rate: float) -> float:
    """Return the running `mean` after `value`, weighted 1 / `sample_count` but at least `rate`."""
    return mean + max(1.0 / sample_count, rate) * (value - mean)


def clip_value(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
