class SalesPerVisitor:
    """Predicts y as a multiple of the visitors: the mean multiple so far."""

    def __init__(self, feature: str = "visitors") -> None:
        self.feature = feature
        self.sales = self.visitors = 0.0

    def predict(self, x: dict[str, float]) -> float | None:
        return x[self.feature] * self.sales / self.visitors if self.visitors else None

    def update(self, x: dict[str, float], y: float) -> None:
        self.sales += y
        self.visitors += x[self.feature]
