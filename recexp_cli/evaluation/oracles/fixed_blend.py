"""The best fixed blend of forecasts in hindsight, with non-negative weights that sum to 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recexp_cli.evaluation.arrays import CHUNK_CELLS, Booleans, Floats, Integers, sum_by_group
from recexp_cli.evaluation.oracles.simplex import NearestPoint

# The loss of each of [rounds, experts] forecasts, given [rounds] targets.
type LossTable = Callable[[Floats, Floats], Floats]

_MAX_ITERATIONS = 200
_MAX_HALVINGS = 10
_FINITE_DIFFERENCE_STEP = 1e-3
_MAX_GRAM_SIZE = 1024  # experts; the Gram matrix is quadratic in their number


@dataclass(frozen=True)
class BlendProblem:
    """The rounds of several series, sorted by series. All series are optimized together."""

    forecasts: Floats
    targets: Floats
    series: Integers
    compute_loss_table: LossTable
    round_weights: Floats

    def compute_predictions(self, weights: Floats) -> Floats:
        """Return each round's blended forecast. `weights` is [series, experts]."""
        total = np.zeros(len(self.series))
        for forecasts, expert_weights in zip(self.forecasts.T, weights.T, strict=True):
            total += forecasts * expert_weights[self.series]
        return total

    def compute_losses(self, predictions: Floats) -> Floats:
        return (
            self.compute_loss_table(predictions[:, None], self.targets)[:, 0] * self.round_weights
        )

    def compute_total_losses(self, weights: Floats) -> Floats:
        return sum_by_group(
            self.series, self.compute_losses(self.compute_predictions(weights)), len(weights)
        )

    def select_series(self, mask: Booleans) -> BlendProblem:
        """Return the problem restricted to the series in `mask`."""
        rows = mask[self.series]
        if rows.all():
            return self
        return BlendProblem(
            self.forecasts[rows],
            self.targets[rows],
            self.series[rows],
            self.compute_loss_table,
            self.round_weights[rows],
        )

    def optimize_weights(self, allowed: Booleans, best_experts: Integers) -> Floats:
        """Return the weights on the `allowed` experts that minimize the total loss, which must be
        convex.

        Uses iteratively reweighted least squares with a backtracking line search; squared loss
        needs one iteration. `best_experts` gives each series' best vertex, which the search may
        only approach.
        """
        weights: Floats = allowed / np.maximum(allowed.sum(axis=1, keepdims=True), 1)
        min_losses, active = self.compute_total_losses(weights), self
        for _ in range(_MAX_ITERATIONS):
            direction, searching = active.fit_quadratic(weights, allowed) - weights, active
            improved = np.zeros(len(weights), dtype=np.bool_)
            is_searching = np.abs(direction).max(axis=1) > 1e-9
            for halvings in range(_MAX_HALVINGS):
                searching = searching.select_series(is_searching & ~improved)
                candidate = weights + direction / 2**halvings
                totals = searching.compute_total_losses(candidate)
                is_better = (
                    is_searching & ~improved & (totals < min_losses - 1e-8 * np.abs(min_losses))
                )
                weights[is_better], min_losses[is_better] = candidate[is_better], totals[is_better]
                improved |= is_better
            if not improved.any():
                break
            active = active.select_series(improved)
        vertices = (np.arange(allowed.shape[1]) == best_experts[:, None]).astype(np.float64)
        np.copyto(
            weights, vertices, where=(self.compute_total_losses(vertices) <= min_losses)[:, None]
        )
        return weights

    def fit_quadratic(self, weights: Floats, allowed: Booleans) -> Floats:
        """Return the optimal weights for a quadratic model of each round's loss, centred on the
        target and with the true slope at `weights`.
        """
        residuals = self.compute_predictions(weights) - self.targets
        lengths = np.bincount(self.series, minlength=len(weights))
        # A power mean with exponent 1/4, which is robust to one outlier.
        typical = (
            sum_by_group(self.series, np.abs(residuals) ** 0.25, len(weights)) / lengths.clip(1)
        ) ** 4
        floor = (1e-6 * typical + 1e-100)[self.series]
        residuals = np.where(np.abs(residuals) < floor, np.copysign(floor, residuals), residuals)
        loss_increase = self.compute_losses(self.targets + residuals)
        loss_increase -= self.compute_losses(
            self.targets + (1 - _FINITE_DIFFERENCE_STEP) * residuals
        )
        scales = np.sqrt(np.maximum(loss_increase, 0)) / np.abs(residuals)

        def compute_errors(rows: slice, members: Integers) -> Floats:
            errors: Floats = self.forecasts[rows, members] - self.targets[rows, None]
            errors *= scales[rows, None]
            return errors

        fitted, start, step = weights.copy(), 0, 1 + CHUNK_CELLS // weights.shape[1]
        solvers: dict[int, NearestPoint] = {}
        for series in np.flatnonzero(lengths).tolist():
            members, stop = np.flatnonzero(allowed[series]), start + int(lengths[series])
            rows, start = slice(start, stop), stop
            if len(members) > _MAX_GRAM_SIZE:
                fitted[series, members] = _solve_by_column_generation(compute_errors(rows, members))
                continue
            gram = np.zeros((len(members), len(members)))
            for first in range(rows.start, stop, step):
                chunk = compute_errors(slice(first, min(first + step, stop)), members)
                gram += chunk.T @ chunk
            if len(members) not in solvers:
                solvers[len(members)] = NearestPoint(len(members))
            fitted[series, members] = solvers[len(members)].solve_weights(gram)
        return fitted


def _solve_by_column_generation(errors: Floats) -> Floats:
    """Return the simplex weights that minimize the squared `errors`.

    The solution is sparse, so solve on a working set and add improving columns.
    """
    squares = np.einsum("re,re->e", errors, errors)
    working, min_objective = np.argsort(squares)[: _MAX_GRAM_SIZE // 4], math.inf
    while True:
        columns = errors[:, working]
        weights = NearestPoint(len(working)).solve_weights(columns.T @ columns)
        point = columns @ weights
        if (objective := float(point @ point)) >= min_objective - 1e-12 * squares.min():
            break
        steepest = np.argsort(point @ errors)[: _MAX_GRAM_SIZE // 4]
        working, min_objective = np.union1d(working[weights > 0], steepest), objective
    return np.bincount(working, weights, errors.shape[1]).astype(np.float64)
