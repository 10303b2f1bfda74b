"""River's and scikit-learn's models as learners."""

import numpy as np
import pandas as pd
import pyarrow.csv
import pytest
from plugin_support import compute_mean_loss, get_plugin_spec, run_with_learner
from river import compat, naive_bayes, neighbors, preprocessing
from sklearn.cluster import MiniBatchKMeans
from sklearn.compose import make_column_transformer
from sklearn.decomposition import IncrementalPCA
from sklearn.linear_model import LinearRegression, SGDClassifier, SGDRegressor
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    Normalizer,
    OneHotEncoder,
    PolynomialFeatures,
    RobustScaler,
    StandardScaler,
)
from support import SAMPLES, format_csv, parse_column, run_recexp

from recexp_cli import RecexpError, merge


@pytest.mark.parametrize("learner", [naive_bayes.GaussianNB, naive_bayes.GaussianNB(), GaussianNB])
def test_library_classifiers_follow_three_text_classes(learner):
    options = {"target": "label", "learner": learner}
    table = pyarrow.csv.read_csv(SAMPLES / "labels.csv")[150:450]
    assert compute_mean_loss(table, **options) < 0.6 * compute_mean_loss(
        table, merger="none", **options
    )


def test_a_wrapped_classifier_in_a_river_pipeline_keeps_its_class_order():
    generator = np.random.default_rng(0)
    class_index = generator.integers(3, size=300)
    features = np.eye(3)[class_index] + generator.normal(0, 0.1, (300, 3))
    labels = np.array(["low", "mid", "high"])[class_index]
    classifier = compat.convert_sklearn_to_river(
        SGDClassifier(loss="log_loss", random_state=0), classes=["mid", "low", "high"]
    )
    table = pd.DataFrame(features, columns=list("abc")).assign(label=labels)
    pipeline = preprocessing.StandardScaler() | classifier
    assert compute_mean_loss(table, target="label", learner=pipeline, merger="none") < 0.1


def test_a_river_model_alone_predicts_what_it_predicts_by_itself():
    table = pyarrow.csv.read_csv(SAMPLES / "labels.csv")[:120].drop_columns("step")
    model, expected = naive_bayes.GaussianNB(), []
    for x in table.to_pylist():
        y = x.pop("label")
        expected.append(model.predict_one(x))
        model.learn_one(x, y)
    merged = merge(table, target="label", learner="river.naive_bayes:GaussianNB", merger="none")
    assert merged["prediction"].to_pylist()[10:] == expected[10:]


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (-1, 1), ("down", "up"), (False, True)])
def test_rivers_binary_classifiers_take_any_two_labels(labels):
    x = np.random.default_rng(0).normal(size=200)
    table = {"y": [str(labels[int(value > 0)]) for value in x], "x": x}
    assert compute_mean_loss(table, target="y", learner=get_plugin_spec("scaled_logistic")) < 0.1


def test_a_third_class_stops_a_binary_classifier():
    with pytest.raises(RecexpError, match="OneVsRest"):
        merge(
            {"y": list("abc"), "x": [1, 2, 3]},
            target="y",
            learner=get_plugin_spec("scaled_logistic"),
        )


def test_a_river_pipeline_regresses_on_raw_units():
    table = pyarrow.csv.read_csv(SAMPLES / "features.csv")
    loss = compute_mean_loss(table, target="y", learner=get_plugin_spec("scaled_regression"))
    assert loss < 0.5 * compute_mean_loss(table, target="y", learner="mean")


def test_a_random_river_model_gives_the_same_answers_twice():
    table = pyarrow.csv.read_csv(SAMPLES / "labels.csv")[:60]
    options = {"target": "label", "learner": "river.forest:AMFClassifier", "merger": "none"}
    options["params"] = {"n_estimators": 1}
    assert merge(table, **options).equals(merge(table, **options))


def test_classes_reach_a_sklearn_model_that_a_function_makes():
    table = {"y": ["up", "down"] * 20, "x": [1, -1] * 20}
    options = {"target": "y", "params": {"classes": ["up", "down"]}}
    assert compute_mean_loss(table, learner=lambda: SGDClassifier(), **options) < 0.15
    with pytest.raises(RecexpError, match="takes no classes"):
        merge(table, learner=naive_bayes.GaussianNB, **options)


def predict_without_merger(learner, table, **options):
    merged = merge(table, target="y", learner=learner, merger="none", **options)
    return merged["prediction"].to_pylist()


def make_two_clusters(first, second):
    x = np.tile([-3.0, 3.0], 20) + np.random.default_rng(0).normal(size=40) / 4
    return {"y": [first, second] * 20, "x": x}


@pytest.mark.parametrize("labels", [(1, 0), (2, 1), ("up", "down")])
def test_a_sklearn_model_sees_the_classes_by_their_own_names(labels):
    table = make_two_clusters(*labels)
    fitted = GaussianNB().fit(table["x"][:, None], table["y"])
    assert predict_without_merger(fitted, table) == list(map(str, table["y"]))
    # Priors are in sorted order.
    assert set(predict_without_merger(GaussianNB(priors=[1, 0]), table)[4:]) == {str(min(labels))}


def test_sklearn_gaussian_nb_handles_a_constant_feature_and_an_unseen_class():
    table = make_two_clusters("a", "b") | {"constant": [1] * 40}
    # A class needs two rows to have a variance.
    assert (
        predict_without_merger(GaussianNB, table, params={"classes": list("abc")})[4:]
        == table["y"][4:]
    )


def test_saturated_probabilities_give_the_models_own_label():
    x = np.random.default_rng(0).normal(size=(120, 2)) * 50
    y = np.array(["hi", "lo", "mid"])[(x > 0).sum(axis=1)]
    model, expected = SGDClassifier(loss="modified_huber", random_state=0), []
    for index in range(119):
        model.partial_fit(x[index : index + 1], y[index : index + 1], classes=np.unique(y))
        expected.append(model.predict(x[index + 1 : index + 2])[0])
    params = {"loss": "modified_huber", "classes": np.unique(y).tolist()}
    table = {"y": y.tolist(), "a": x[:, 0], "b": x[:, 1]}
    assert predict_without_merger(SGDClassifier, table, params=params)[1:] == expected


def test_a_sklearn_model_with_a_part_that_has_had_no_row_sleeps():
    table, params = make_two_clusters("a", "b"), {"classes": list("abc")}
    assert (
        predict_without_merger(lambda: OneVsOneClassifier(SGDClassifier()), table, params=params)[
            -1
        ]
        == "b"
    )


@pytest.mark.parametrize(
    "learner",
    [
        lambda: OneVsRestClassifier(MLPClassifier((3,))),
        lambda: (
            preprocessing.StandardScaler()
            | neighbors.KNNRegressor(engine=neighbors.SWINN(graph_k=3, warm_up=12, n_iters=1))
        ),
    ],
)
def test_the_random_parts_of_a_model_are_seeded(learner):
    x = np.random.default_rng(0).normal(size=(4, 80))
    table = {"y": (x[0] > 0) * 1, **dict(zip("abcd", x, strict=True))}
    assert predict_without_merger(learner, table, loss="squared") == predict_without_merger(
        learner, table, loss="squared"
    )


@pytest.mark.parametrize("learner", ["river.cluster:DBSTREAM", "sklearn.cluster:Birch"])
def test_a_clusterer_is_refused(learner):
    assert "does not predict a target" in run_with_learner(learner, status=2).stderr


def test_text_features_reach_a_river_pipeline():
    text = format_csv(y=["ham", "spam"] * 20, text=["see you soon", "win cash now"] * 20)
    flags = ["--target", "y", "--columns", "text", "--learner", get_plugin_spec("word_bayes")]
    assert parse_column(run_recexp("merge", *flags, stdin=text).stdout, "loss")[10:].sum() == 0


def test_sklearn_regressors_and_classifiers_without_probabilities():
    x = np.random.default_rng(0).normal(size=150)
    params = {"learning_rate": "constant", "eta0": 0.1}
    assert (
        compute_mean_loss({"y": 2 * x, "x": x}, target="y", learner=SGDRegressor, params=params)
        < 0.4
    )
    table = {"y": np.where(x > 0, "up", "down").tolist(), "x": x}
    for params in ({}, {"classes": ["up", "down"]}):
        assert compute_mean_loss(table, target="y", learner=SGDClassifier, params=params) < 0.15


def make_linear_table(rows=60):
    u, v = np.random.default_rng(0).normal(size=(2, rows))
    return pd.DataFrame({"v": v, "spare": 1.0, "u": u, "y": 3 * u - v})


def predict_with_partial_fit(transformers, last, x, y, first=1, **options):
    """Return the one-step predictions of `transformers` and `last`, with `partial_fit` called row
    by row.
    """
    predictions = []
    for start, stop in zip([0, *range(first, len(y) - 1)], range(first, len(y)), strict=True):
        batch, next_row = x[start:stop], x[stop : stop + 1]
        for step in transformers:
            getattr(step, "partial_fit", step.fit)(batch)
            batch, next_row = step.transform(batch), step.transform(next_row)
        predictions.append(last.partial_fit(batch, y[start:stop], **options).predict(next_row)[0])
    return predictions


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda model: model, compat.convert_sklearn_to_river])
def test_a_fitted_model_gets_its_features_by_name_in_its_own_order(wrap):
    log = make_linear_table()
    model = SGDRegressor(alpha=0, tol=None, random_state=0).fit(log[["u", "v"]], log.y)
    np.testing.assert_allclose(predict_without_merger(wrap(model), log), log.y, atol=1e-3)


def test_a_feature_that_a_fitted_model_misses_is_named():
    log = make_linear_table()
    model = SGDRegressor().fit(log[["u", "v"]], log.y)
    with pytest.raises(RecexpError, match=r"fitted with the feature 'u'.*'v', 'spare', 'w'"):
        predict_without_merger(model, log.rename(columns={"u": "w"}))


def test_a_fitted_pipeline_may_pick_columns_and_encode_text():
    log = make_linear_table(20).assign(kind=["p", "q"] * 10)
    log["y"] += 4 * (log.kind == "p")
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), ("passthrough", ["u", "v"]))
    model = make_pipeline(encode, SGDRegressor(alpha=0, tol=None, random_state=0))
    model.fit(log[["kind", "u", "v"]], log.y)
    np.testing.assert_allclose(
        predict_without_merger(model, log, columns=["v", "u", "kind"]), log.y, atol=0.01
    )


@pytest.mark.parametrize(
    ("make", "first"),
    [
        (lambda: [StandardScaler()], 1),
        (lambda: [Normalizer(), PolynomialFeatures(), StandardScaler()], 1),
        (lambda: [StandardScaler(), IncrementalPCA(2)], 2),
        (lambda: [MiniBatchKMeans(3, random_state=0)], 3),
    ],
)
def test_each_step_of_a_pipeline_learns_in_turn(make, first):
    log = make_linear_table(25)[["u", "v", "y"]]
    x, y = log[["u", "v"]].to_numpy(), log.y.to_numpy()
    expected = predict_with_partial_fit(make(), SGDRegressor(random_state=0), x, y, first)
    model = make_pipeline(make_pipeline(*make()), "passthrough", SGDRegressor())
    np.testing.assert_allclose(predict_without_merger(model, log)[first:], expected)


def test_a_pipeline_classifies_text_in_raw_units():
    table = make_two_clusters("up", "down")
    table["x"] = 5000 + 1000 * table["x"]
    model = make_pipeline(StandardScaler(), SGDClassifier())
    assert predict_without_merger(model, table)[4:] == table["y"][4:]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (make_pipeline(RobustScaler(), SGDRegressor()), "RobustScaler, that has no partial_fit"),
        (make_pipeline(StandardScaler(), LinearRegression()), "ends in a LinearRegression"),
        (preprocessing.StandardScaler() | preprocessing.MinMaxScaler(), "must end in a regressor"),
    ],
)
def test_a_pipeline_that_cannot_learn_online_is_explained(model, message):
    with pytest.raises(RecexpError, match=message):
        predict_without_merger(model, make_linear_table(5))


@pytest.mark.parametrize("loss", ["log_loss", "hinge"])
@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (("up", "down"), ["up", "down"]),
        (("up", "down"), ["up", "level", "down"]),
        ((1, -1), [1, -1]),
        (("up", "down"), [True, False]),
    ],
)
def test_a_sklearn_classifier_inside_river_keeps_its_classes_apart(labels, classes, loss):
    table = make_two_clusters(*labels)
    model = compat.convert_sklearn_to_river(SGDClassifier(loss=loss), classes=classes)
    assert predict_without_merger(model, table)[6:] == list(map(str, table["y"][6:]))
