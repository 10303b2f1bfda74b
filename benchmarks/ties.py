"""How often the test behind `tied_with_best` rejects an equal method, and a worse one."""

import numpy as np

from recexp_cli.evaluation.metrics.ties import TimeBlocks

TRIALS = 1000
LENGTHS = (50, 200, 1000)
WARM_UP = 100


def simulate_ties(methods: int, rounds: int, correlation: float, gap: float) -> np.ndarray:
    """[methods, trials], for losses that follow first-order autoregressions.

    The first method is worse by `gap` standard errors of a difference, or better if it is negative.
    """
    noise = np.random.default_rng(0)
    losses = noise.normal(size=(WARM_UP + rounds, methods, TRIALS))
    for index in range(1, len(losses)):
        losses[index] += correlation * losses[index - 1]
    losses = losses[WARM_UP:].transpose(1, 2, 0)
    losses[0] += gap * (2 / rounds) ** 0.5
    blocks = TimeBlocks(np.zeros(rounds, dtype=int), 1, np.arange(rounds), overlap=1)
    trials = (np.array(list(map(blocks.sum_by_block, entry))) for entry in losses.swapaxes(0, 1))
    return np.hstack(
        [blocks.find_ties(entry, entry.sum(axis=1).argsort()[None]) for entry in trials]
    )


def print_row(title: str, methods: int, correlation: float = 0, gap: float = 0) -> None:
    detected = (simulate_ties(methods, rounds, correlation, gap) for rounds in LENGTHS)
    rates = (
        1 - (entry[0] if gap > 0 else entry[1:] if gap else entry.all(0)).mean()
        for entry in detected
    )
    print(f"| {title} |", " | ".join(f"{rate:.0%}" for rate in rates), "|")


if __name__ == "__main__":
    print("| Called beaten |", " | ".join(f"{rounds:,} rounds" for rounds in LENGTHS), "|")
    print("|---|" + "--:|" * len(LENGTHS))
    print_row("One of two equal methods", 2)
    print_row("Any of ten equal methods", 10)
    for correlation in (0.5, 0.9):
        print_row(f"The same, with losses correlated {correlation} with the last", 10, correlation)
    print_row("The one of ten that is 4 standard errors worse", 10, gap=4)
    print_row("Each of nine that are 4 standard errors behind one", 10, gap=-4)
