"""The point of a simplex that is nearest the origin, by Wolfe's algorithm (1976)."""

import math

import numpy as np

from recexp_cli.evaluation.arrays import Floats


class NearestPoint:
    """Finds the weights w, none negative and summing to 1, that minimise w' G w."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.gram = np.zeros((count, count))
        self.weights = np.zeros(count)
        self.unit = 1.0
        # The active set, and its optimal weights without the non-negativity constraint.
        self.members = np.zeros(count, dtype=np.intp)
        self.size = 0
        self.affine_weights = np.zeros(count)
        self.factor = np.zeros((count, count))

    def solve_weights(self, gram: Floats) -> Floats:
        """Return the simplex weights w that minimize w' G w, where G is `gram`."""
        self.gram = gram
        first = 0
        for index in range(self.count):
            self.weights[index] = 0.0
            first = index if self.gram[index, index] < self.gram[first, first] else first
        self.weights[first], self.members[0], self.size = 1.0, first, 1
        self.unit = self.gram[first, first]
        for _ in range(10 * self.count if self.unit else 0):
            if not self.add_best_vertex() or not self.project_to_simplex():
                break
        return np.array(self.weights)

    def add_best_vertex(self) -> bool:
        """Add the vertex of steepest descent to the active set.

        Return False if none improves the objective.
        """
        entering, steepest, objective = 0, math.inf, 0.0
        for index in range(self.count):
            slope = 0.0
            for position in range(self.size):
                slope += (
                    self.gram[index, self.members[position]] * self.weights[self.members[position]]
                )
            objective += self.weights[index] * slope
            if slope < steepest:
                entering, steepest = index, slope
        if self.weights[entering] or steepest >= objective - 1e-12 * self.unit:
            return False
        self.members[self.size] = entering
        self.size += 1
        return True

    def project_to_simplex(self) -> bool:
        """Move towards the affine weights, and drop each vertex whose weight reaches zero.

        Return False if the system is singular.
        """
        while self.solve_affine_weights():
            step, leaving = 1.0, -1
            for position in range(self.size):
                weight = self.weights[self.members[position]]
                if (
                    self.affine_weights[position] < 0.0
                    and weight / (weight - self.affine_weights[position]) <= step
                ):
                    step, leaving = weight / (weight - self.affine_weights[position]), position
            for position in range(self.size):
                weight = self.weights[self.members[position]]
                self.weights[self.members[position]] = max(
                    weight + step * (self.affine_weights[position] - weight), 0.0
                )
            if leaving < 0:
                return True
            self.weights[self.members[leaving]] = 0.0
            self.size -= 1
            self.members[leaving] = self.members[self.size]
        return False

    def solve_affine_weights(self) -> bool:
        """Solve (G + unit) x = 1 by Cholesky factorization.

        Return False if the active vertices are affinely dependent.
        """
        for row in range(self.size):
            for column in range(row + 1):
                entry = self.gram[self.members[row], self.members[column]] + self.unit
                residual: float = entry
                for inner in range(column):
                    residual -= self.factor[row, inner] * self.factor[column, inner]
                if column < row:
                    self.factor[row, column] = residual / self.factor[column, column]
                elif residual > 1e-14 * entry:
                    self.factor[row, row] = math.sqrt(residual)
                else:
                    return False
            residual = 1.0
            for inner in range(row):
                residual -= self.factor[row, inner] * self.affine_weights[inner]
            self.affine_weights[row] = residual / self.factor[row, row]
        total = 0.0
        for row in range(self.size - 1, -1, -1):
            for inner in range(row + 1, self.size):
                self.affine_weights[row] -= self.factor[inner, row] * self.affine_weights[inner]
            self.affine_weights[row] /= self.factor[row, row]
            total += self.affine_weights[row]
        for row in range(self.size):
            self.affine_weights[row] /= total
        return True
