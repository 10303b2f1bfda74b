"""How often the verdict's 90% interval covers the true gain.

Each model's errors follow a first-order autoregression in time, with a component that all series
share. The true gain of `auto` over the best model is estimated from the losses of all trials.
"""

import numpy as np

from recexp_cli import evaluate

TRIALS = 400
WARM_UP = 100
ERROR_SCALES = {"a": 1.0, "b": 1.3, "c": 1.6}
# The number of times and of series, and the correlation of errors in time and between series.
CASES = [
    (200, 1, 0.0, 0.0),
    (50, 10, 0.5, 0.5),
    (200, 5, 0.5, 0.5),
    (200, 5, 0.8, 0.8),
    (1000, 2, 0.9, 0.9),
    (50, 10, 0.9, 0.9),
]


def simulate_table(
    generator: np.random.Generator, times: int, series: int, in_time: float, in_series: float
) -> dict[str, np.ndarray]:
    """Return forecasts whose errors have the correlations `in_time` and `in_series`."""
    noise = generator.normal(size=(len(ERROR_SCALES), WARM_UP + times, series + 1))
    errors = (1 - in_series) ** 0.5 * noise[..., 1:] + in_series**0.5 * noise[..., :1]
    for time in range(1, WARM_UP + times):
        errors[:, time] += in_time * errors[:, time - 1]
    time, shop = np.divmod(np.arange(times * series), series)
    y = generator.normal(100, 20, len(time))
    forecasts = {
        name: y + scale * model_errors[WARM_UP:].ravel()
        for (name, scale), model_errors in zip(ERROR_SCALES.items(), errors, strict=True)
    }
    return {"time": time, "shop": shop, "y": y, **forecasts}


def measure_coverage(times: int, series: int, in_time: float, in_series: float) -> float:
    """Return the fraction of trials in which the interval over `a` contains the true gain."""
    generator, trials = np.random.default_rng(0), []
    options = {"target": "y", "index": "time", "by": "shop", "columns": list(ERROR_SCALES)}
    for _ in range(TRIALS):
        table = simulate_table(generator, times, series, in_time, in_series)
        result = evaluate(table, methods="auto", baseline="a", delay=0, **options)
        gain = result["verdict"]["against"]["baseline"]
        loss = result["methods"][0]["mean_loss"]
        trials.append((loss, loss / (1 - gain["gain"]), gain["low"], gain["high"]))
    losses, baseline_losses, lows, highs = np.array(trials).T
    true_gain = 1 - losses.mean() / baseline_losses.mean()
    return float(((lows <= true_gain) & (true_gain <= highs)).mean())


if __name__ == "__main__":
    print("| Times | Series | Correlation in time | Between series | Coverage |")
    print("|--:|--:|--:|--:|--:|")
    for case in CASES:
        cells = " | ".join(f"{value:,}" for value in case)
        print(f"| {cells} | {measure_coverage(*case):.0%} |", flush=True)
