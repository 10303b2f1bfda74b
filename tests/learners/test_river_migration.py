"""Models that River 0.27 pickled resume under the installed River.

Running this file under River 0.27 records each model and its next predictions.
"""

import gzip
import pickle
import random
from pathlib import Path

import pytest
from river import (
    base,
    compose,
    ensemble,
    feature_extraction,
    feature_selection,
    forest,
    linear_model,
    metrics,
    naive_bayes,
    preprocessing,
    rules,
    stats,
    tree,
    utils,
)

from recexp_cli.learners.learner import PluginError, PluginSource
from recexp_cli.learners.unpickling import PluginUnpickler

RECORDING = Path(__file__).parents[1] / "cases" / "river-0.27.pickle.gz"
SAVED_ROWS = 150


def make_aggregates():
    statistics = [stats.Skew(), stats.Kurtosis(), stats.Var(), stats.EWMean()]
    union = compose.TransformerUnion(*(feature_extraction.Agg("a", "k", s) for s in statistics))
    target_mean = feature_extraction.TargetAgg("k", stats.BayesianMean(0, 1))
    return (union + target_mean) | linear_model.LinearRegression()


MODELS = {
    "naive bayes": naive_bayes.GaussianNB,
    "native tree": lambda: tree.HoeffdingTreeClassifier(grace_period=20, delta=0.1),
    "adaptive tree": lambda: tree.HoeffdingAdaptiveTreeClassifier(grace_period=20, seed=0),
    "regression tree": lambda: tree.HoeffdingTreeRegressor(grace_period=20, delta=0.1),
    "gradient tree": lambda: tree.SGTRegressor(grace_period=20),
    "forest": lambda: forest.ARFClassifier(n_models=2, grace_period=20, seed=0),
    "rules": lambda: rules.AMRules(n_min=20),
    "pipeline": lambda: preprocessing.StandardScaler() | linear_model.LogisticRegression(),
    "product": lambda: compose.Select("a") * compose.Select("b") | linear_model.PARegressor(),
    "aggregates": make_aggregates,
    "nested pipelines": lambda: ensemble.BaggingRegressor(make_aggregates(), 2, seed=0),
}
UNSUPPORTED = {
    "time window": lambda: utils.TimeRolling(stats.Mean, period=None),
    "removed class": lambda: metrics.RollingROCAUC(),
}


def run_model(model, start, stop):
    """Return the predictions of `model` for rows `start` to `stop`, each made before learning."""
    last_step = list(model.steps.values())[-1] if isinstance(model, compose.Pipeline) else model
    predictions = []
    for index in range(start, stop):
        generator = random.Random(index)
        x = {"a": generator.random(), "b": generator.random(), "k": index % 2}
        y = 2 * x["a"] - x["b"] + generator.random() / 4
        if isinstance(last_step, base.Classifier):
            predictions.append(model.predict_proba_one(x).get(True))
            y = y > 0.6
        else:
            predictions.append(model.predict_one(x))
        model.learn_one(x, y)
    return predictions


def make_correlations():
    selector = feature_selection.SelectKBest(stats.PearsonCorr(), 1)
    for value in range(10):
        selector.learn_one({"a": value}, value**2)
    return selector


def load_recorded(name, factory):
    data, expected = pickle.loads(gzip.decompress(RECORDING.read_bytes()))[name]
    return PluginUnpickler(PluginSource(factory, ()), trusted=False).load_object(data), expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MODELS)
def test_a_migrated_model_predicts_as_it_did_under_its_own_version(name):
    model, expected = load_recorded(name, MODELS[name])
    assert run_model(model, SAVED_ROWS, SAVED_ROWS + 50) == pytest.approx(expected, rel=1e-9)


def test_a_migrated_covariance_keeps_its_value():
    selector, expected = load_recorded("correlations", make_correlations)
    assert selector.similarities["a"].get() == pytest.approx(expected)


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_an_object_that_cannot_be_migrated_names_the_version_to_install(name):
    with pytest.raises(PluginError, match=r"olling.*saved with River 0\.27\.0, so install"):
        load_recorded(name, naive_bayes.GaussianNB)


if __name__ == "__main__":
    recording = {}
    for name, factory in MODELS.items():
        model = factory()
        run_model(model, 0, SAVED_ROWS)
        recording[name] = pickle.dumps(model, 5), run_model(model, SAVED_ROWS, SAVED_ROWS + 50)
    selector = make_correlations()
    recording["correlations"] = pickle.dumps(selector, 5), selector.similarities["a"].get()
    for name, factory in UNSUPPORTED.items():
        recording[name] = pickle.dumps([stats.Mean(), factory()], 5), None
    RECORDING.write_bytes(gzip.compress(pickle.dumps(recording), mtime=0))
