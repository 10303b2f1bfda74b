"""Plugins, good and bad."""

import os
from collections import Counter


class Mean:
    def __init__(self, start=None):
        self.total, self.count, self.start = 0.0, 0, start

    def predict(self, x):
        return self.total / self.count if self.count else self.start

    def update(self, x, y):
        self.total += y
        self.count += 1


def make_mean():
    return Mean()


class Noisy(Mean):
    def update(self, x, y):
        print("printed")
        os.write(1, b"written\n")
        super().update(x, y)


class Raises(Mean):
    def update(self, x, y):
        self.total += 1 / (y - 3)  # raises here


class Exits(Mean):
    def predict(self, x):
        raise SystemExit(0)


class GivesNan(Mean):
    def predict(self, x):  # gives nan
        return float("nan")


class GivesList(Mean):
    def predict(self, x):  # gives a list
        return [1.0, 2.0]


class Cheapest:
    """Believes in a list of names, and is charged their mean in the row."""

    def __init__(self):
        self.totals = Counter()

    def predict(self, x):
        assert not x
        return sorted(self.totals, key=self.totals.get)[:1] or ["a", "b"]

    def update(self, x, y):
        self.totals.update({name: y[name] for name in "ab"})

    def loss(self, belief, y):
        return sum(y[name] for name in belief) / len(belief)


class Commonest:
    def __init__(self):
        self.counts = Counter()

    def predict(self, x):
        return max(self.counts, key=self.counts.get, default=None)

    def update(self, x, y):
        self.counts[y] += 1


class SharesState(Mean):
    seen = []  # noqa: RUF012

    def predict(self, x):
        return sum(self.seen[-3:])

    def update(self, x, y):
        self.seen.append(y)


class LearnsInPredict(Mean):
    def predict(self, x):
        self.count += 1
        return super().predict(x)


class ChangesInputs(Mean):
    def update(self, x, y):
        x["bias"] = 1.0
        super().update(x, y)


class Unsaveable(Mean):
    def __init__(self):
        super().__init__()
        self.link = lambda value: value


def scaled_regression():
    from river import linear_model, preprocessing

    return preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.3)


def scaled_logistic():
    from river import linear_model, optim, preprocessing

    return preprocessing.StandardScaler() | linear_model.LogisticRegression(optim.SGD(0.3))


def word_bayes():
    from river import feature_extraction, naive_bayes

    return feature_extraction.BagOfWords(on="text") | naive_bayes.MultinomialNB()


class ForgetsToReturn(Mean):
    def predict(self, x):
        super().predict(x)


class NeverLearns(dict):
    def predict(self, x):
        return x["x1"]

    def update(self, x, y):
        super().update(x)


class ScoresNothing(NeverLearns):
    def predict(self, x):
        pass

    def loss(self, belief, y):
        return 0.0


def fitted_pipeline():
    import pandas as pd
    from sklearn import linear_model, pipeline, preprocessing

    model = pipeline.make_pipeline(preprocessing.StandardScaler(), linear_model.SGDRegressor())
    return model.set_params(sgdregressor__random_state=0, sgdregressor__tol=None).fit(
        pd.DataFrame({"load": [0.0, 1.0], "age": [1.0, 0.0]}), [0.0, 1.0]
    )


class Exponential:
    """An aggregation rule: exponential weights at a fixed rate."""

    def __init__(self, rate=0.5):
        self.rate, self.totals = rate, Counter()

    def weights(self, experts):
        least = min(self.totals[name] for name in experts)
        return {name: 2.0 ** (self.rate * (least - self.totals[name])) for name in experts}

    def update(self, losses):
        self.totals.update(losses)


class LearnsInWeights(Exponential):
    def weights(self, experts):
        self.rate *= 1.1
        return super().weights(experts)


class Estimate:
    def __init__(self, value):
        self.value = value


class ScoresObjects(Mean):
    def predict(self, x):
        return Estimate(super().predict(x) or 0.0)

    def loss(self, prediction, y):
        return abs(prediction.value - y)


class ScoresWords(Commonest):
    def update(self, x, y):
        super().update(x, y.lower())

    def loss(self, prediction, y):
        return float(prediction != y)
