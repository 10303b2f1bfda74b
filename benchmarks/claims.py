"""Check how regret grows with the rounds T and the regimes C, and print Markdown tables.

    python benchmarks/claims.py
    python benchmarks/claims.py --longest 14 --seeds 1

The streams are those of `recexp simulate --lengths random`: 0/1 losses of ten experts, the leader's
mean 0.2 and the others' 0.5. Regret is against the leader of each regime. An exponent is the slope
of a straight line through the logarithms. The theorems are upper bounds, so a smaller exponent
agrees with them.
"""

import argparse
from dataclasses import replace

import numpy as np

from recexp_cli.data.rounds import RoundBatch, Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.run import Run
from recexp_cli.engine.settings import Settings
from recexp_cli.evaluation.simulation import SimulatedStream

# The exponents of T and of C in Theorems 1 to 3, for a learner with regret sqrt(T).
BOUNDS = {
    "parallel": {"T": "0.67", "C": "0.33"},
    "two-level": {"T": "0.50, and logarithms", "C": "0.50"},
    "recursive": {"T": "0.50", "C": "0.50"},
    "none": {"T": "", "C": ""},
}
REGIMES = (3, 5, 9, 17, 33, 65)


def create_stream(round_count: int, regime_count: int) -> SimulatedStream:
    """Return a stream with random change points, since equal regimes can align with restarts."""
    return SimulatedStream(round_count, experts=10, segments=regime_count, random_lengths=True)


def compute_regret(stream: SimulatedStream, settings: Settings) -> float:
    run = Run(RunConfig(settings, has_target=False), Schema(tuple(stream.names)))
    total = 0.0
    for losses, leaders in stream.generate_batches():
        total -= losses[np.arange(len(losses)), leaders].sum()
        total += sum(
            entry.loss.sum() for entry in run.process_batch(RoundBatch(losses, [], [], None, str))
        )
    return total


def print_growth(title: str, symbol: str, streams: dict[int, SimulatedStream], seeds: int) -> None:
    sizes = " | ".join(f"{symbol} = {size:,}" for size in streams)
    print(f"{title}\n\n| Merger | Tuning | {sizes} | Exponent | Theorem |")
    print("|---|---|" + "--:|" * (len(streams) + 1) + "---|")
    for tuning in ("paper", "adaptive"):
        for merger, bounds in BOUNDS.items():
            means = []
            for stream in streams.values():
                settings = Settings(merger=merger)
                if tuning == "paper":
                    settings = Settings(merger, tuning, learner="hedge", horizon=stream.rounds)
                runs = [
                    compute_regret(replace(stream, seed=seed), settings) for seed in range(seeds)
                ]
                means.append(np.mean(runs))
            exponent = np.polyfit(np.log(list(streams)), np.log(means), 1)[0]
            cells = " | ".join(f"{mean:,.0f}" for mean in means)
            print(f"| `{merger}` | {tuning} | {cells} | {exponent:.2f} | {bounds[symbol]} |")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--longest", type=int, default=18, help="the largest T, as a power of 2")
    parser.add_argument("--seeds", type=int, default=3, help="streams to average for each figure")
    arguments = parser.parse_args()
    if arguments.longest < 10 or arguments.seeds < 1:
        parser.error("--longest must be at least 10, and --seeds at least 1")
    rounds = [2 ** (arguments.longest - less) for less in (6, 4, 2, 0)]
    by_rounds = {count: create_stream(count, 5) for count in rounds}
    by_regimes = {count: create_stream(rounds[-1], count) for count in REGIMES}
    print_growth("Regret against T, with 5 regimes:", "T", by_rounds, arguments.seeds)
    print_growth(f"Regret against C, with {rounds[-1]:,} rounds:", "C", by_regimes, arguments.seeds)


if __name__ == "__main__":
    main()
