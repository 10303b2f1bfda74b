"""Ridge regression with exponential forgetting and a scale-invariant, undiscounted penalty."""

import numpy as np

from recexp_cli.aggregation.rule import Vector


class DiscountedRidge:
    """Minimizes Σ discount^age · weight · (y - c·x)² + Σ_i penalty_i · c_i² · (mean square of x_i).

    So a coefficient starts with `penalty` pseudo-rows in which it is zero. A mean square counts
    only the rows in which the feature was nonzero, so a feature that appears late is penalized
    equally. `coefficients` change only in `solve_coefficients`.
    """

    STATE = "products moments row_counts:rows coefficients"

    def __init__(self, penalties: list[float], discount: float) -> None:
        self.penalties = np.array(penalties)
        self.size = size = len(penalties)
        self.discount = discount
        self.products = np.zeros((size, size))  # Σ x x', upper triangle
        self.moments = np.zeros(size)  # Σ x y
        self.row_counts = np.zeros(size)
        self.coefficients = np.zeros(size)
        self.reduced = np.zeros((size, size))

    def add_row(self, features: Vector, offset: int, target: float, weight: float) -> None:
        """Add the row `features[offset:]` with `target` and `weight` to the normal equations."""
        size, discount = self.size, self.discount
        for i in range(size):
            weighted = weight * features[offset + i]
            self.row_counts[i] += 1.0 if weighted != 0.0 else 0.0
            self.moments[i] = discount * self.moments[i] + weighted * target
            for j in range(i, size):
                self.products[i, j] = (
                    discount * self.products[i, j] + weighted * features[offset + j]
                )

    def solve_coefficients(self) -> None:
        """Solve the normal equations by Gaussian elimination; they are positive definite."""
        size = self.size
        for i in range(size):
            self.coefficients[i] = self.moments[i]
            for j in range(i, size):
                self.reduced[i, j] = self.products[i, j]
            self.reduced[i, i] *= 1.0 + self.penalties[i] / max(self.row_counts[i], 1e-9)
        for i in range(size):
            # A feature that has always been zero has no pivot, and its coefficient stays zero.
            inverse = 1.0 / self.reduced[i, i] if self.reduced[i, i] > 1e-280 else 0.0
            self.reduced[i, i] = inverse
            for below in range(i + 1, size):
                factor = inverse * self.reduced[i, below]
                self.coefficients[below] -= factor * self.coefficients[i]
                for j in range(below, size):
                    self.reduced[below, j] -= factor * self.reduced[i, j]
        for i in range(size - 1, -1, -1):
            remainder = self.coefficients[i]
            for j in range(i + 1, size):
                remainder -= self.reduced[i, j] * self.coefficients[j]
            self.coefficients[i] = remainder * self.reduced[i, i]

    def predict_row(self, features: Vector, offset: int) -> float:
        """Return the dot product of `coefficients` and `features[offset:]`."""
        total = 0.0
        for i in range(self.size):
            total += self.coefficients[i] * features[offset + i]
        return total
