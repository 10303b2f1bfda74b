"""Seeded streams in which the best expert changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from recexp_cli.evaluation.arrays import Floats, Integers

ORDINARY_LOSS = 0.5
TARGET = "y"
_CHUNK_CELLS = 1 << 18


@dataclass(frozen=True)
class SimulatedStream:
    """Regimes of equal or random length, each led by another expert than the one before.

    The leader's mean loss is `gap` below the others' 0.5. Losses are 0 or 1, or with `noise` they
    are the mean plus Gaussian noise, cut to [0, 1]. With `forecasts`, the first column is a target,
    and the others miss it with standard deviation `noise`, times 1 - 2 * gap for the leader.
    """

    rounds: int
    experts: int
    segments: int
    seed: int = 0
    gap: float = 0.3
    noise: float | None = None
    gradual: bool = False
    forecasts: bool = False
    random_lengths: bool = False

    @property
    def names(self) -> list[str]:
        return [f"e{number}" for number in range(1, self.experts + 1)]

    def generate_batches(self) -> Iterator[tuple[Floats, Integers]]:
        """Yield the values of consecutive rounds, and the leader of each round."""
        generators = np.random.default_rng(self.seed).spawn(3)
        leader_generator, noise_generator, length_generator = generators
        offsets = leader_generator.integers(1, max(2, self.experts), self.segments)
        leaders = (leader_generator.integers(self.experts) + np.cumsum(offsets)) % self.experts
        boundaries = self._sample_boundaries(length_generator) if self.random_lengths else None
        step = max(1, _CHUNK_CELLS // self.experts)
        for first in range(0, self.rounds, step):
            rows = np.arange(first, min(first + step, self.rounds))
            if boundaries is None:
                position = (rows + 0.5) * self.segments / self.rounds
            else:
                regime = boundaries.searchsorted(rows, side="right") - 1
                start, stop = boundaries[regime], boundaries[regime + 1]
                position = regime + (rows - start + 0.5) / (stop - start)
            means = ORDINARY_LOSS - self.gap * self._compute_lead_fractions(position, leaders)
            yield (
                self._sample_values(rows, means, noise_generator),
                leaders[position.astype(np.intp)],
            )

    def _sample_boundaries(self, generator: np.random.Generator) -> Integers:
        """Return 0, the distinct and uniformly drawn change points in order, and `rounds`."""
        change_points = 1 + generator.choice(self.rounds - 1, self.segments - 1, replace=False)
        return np.concatenate([[0], np.sort(change_points), [self.rounds]])

    def _compute_lead_fractions(self, position: Floats, leaders: Integers) -> Floats:
        """Return each expert's fraction of the lead at `position`.

        A gradual change runs between regime midpoints.
        """
        if self.gradual:
            position = np.clip(position - 0.5, 0, self.segments - 1)
        regime = position.astype(np.intp)
        fraction = position - regime if self.gradual else np.zeros(len(position))
        rows = np.arange(len(position))
        lead = np.zeros((len(position), self.experts))
        lead[rows, leaders[regime]] = 1 - fraction
        lead[rows, leaders[np.minimum(regime + 1, self.segments - 1)]] += fraction
        return lead

    def _sample_values(
        self, rows: Integers, means: Floats, generator: np.random.Generator
    ) -> Floats:
        if self.forecasts:
            noise = 1.0 if self.noise is None else self.noise
            target = 100 + 10 * np.sin(rows[:, None] * 2 * np.pi / 24)
            errors = noise * means / ORDINARY_LOSS * generator.standard_normal(means.shape)
            values = np.hstack([target, target + errors])
        elif self.noise is None:
            values = (generator.random(means.shape) < means).astype(np.float64)
        else:
            values = np.clip(means + self.noise * generator.standard_normal(means.shape), 0, 1)
        return np.round(values, 6)
