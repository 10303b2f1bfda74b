"""A state may refer only to the classes that models consist of, unless it is trusted."""

import hashlib
import json
import pickle
import sys
from collections import defaultdict

import numpy as np
import pytest
from river import compose, feature_extraction, linear_model, naive_bayes, neighbors, tree
from sklearn.compose import make_column_transformer
from sklearn.linear_model import SGDClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer
from support import format_csv, run_recexp

from recexp_cli import Merger, RecexpError, merge
from recexp_cli.learners.learner import PluginError, PluginSource
from recexp_cli.learners.unpickling import PluginUnpickler

# Its pickle creates an empty directory when it is loaded.
MARKING_PLUGIN = """
import os

class Zero:
    def predict(self, x): return 0.0
    def update(self, x, y): pass
    def __reduce__(self): return Zero, (), {"marker": Marker()}

class Marker:
    def __reduce__(self): return os.makedirs, ("marker", 0o700, True)
"""


def halve_features(x):
    return {name: value / 2 for name, value in x.items()}


class OwnModel:
    def __init__(self):
        self.totals = defaultdict(self.get_default)

    def get_default(self):
        return 0.0

    def predict(self, x):
        return float(self.totals["y"] > 5)

    def update(self, x, y):
        self.totals["y"] += y


def load_object(data):
    return PluginUnpickler(PluginSource(OwnModel, (__name__,)), trusted=False).load_object(data)


@pytest.fixture
def marking_plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "marking.py").write_text(MARKING_PLUGIN)
    return "marking.py:Zero"


def test_the_command_calls_a_function_only_with_trust_state(marking_plugin, tmp_path):
    command = ["merge", "-q", "--target", "y", "--learner", marking_plugin, "--state", "state"]
    run_recexp(*command, stdin="y\n1\n")
    saved = (tmp_path / "state").read_bytes()
    error = run_recexp(*command, stdin="y\n2\n", status=1).stderr
    assert "os.makedirs" in error and "--trust-state" in error
    assert not (tmp_path / "marker").exists() and (tmp_path / "state").read_bytes() == saved
    run_recexp(*command, "--trust-state", stdin="y\n2\n")
    assert (tmp_path / "marker").exists()
    run_recexp(*command, stdin="y\n3\n", status=1)  # Trust is not stored.


def test_the_api_calls_a_function_only_with_trust_state(marking_plugin, tmp_path):
    options = {"target": "y", "learner": marking_plugin, "state": "state"}
    merge({"y": [1.0]}, **options)
    with pytest.raises(RecexpError, match=r"os\.makedirs"):
        merge({"y": [2.0]}, **options)
    with pytest.raises(RecexpError, match=r"os\.makedirs"):
        Merger.load("state", learner=marking_plugin)
    assert not (tmp_path / "marker").exists()
    assert Merger.load("state", learner=marking_plugin, trust_state=True).summary()["rounds"] == 1
    assert merge({"y": [2.0]}, trust_state=True, **options)["round"].to_pylist() == [2]


def test_a_state_cannot_declare_itself_trusted(marking_plugin, tmp_path):
    options = {"target": "y", "learner": marking_plugin, "state": "state"}
    merge({"y": [1.0]}, **options)
    version, _, body = (tmp_path / "state").read_bytes().split(b"\n", 2)
    edited = body.replace(b'"trust_state":false', b'"trust_state":true')
    assert edited != body
    checksum = hashlib.sha256(edited).hexdigest().encode()
    (tmp_path / "state").write_bytes(b"\n".join([version, checksum, edited]))
    with pytest.raises(RecexpError, match="trust-state"):
        merge({"y": [2.0]}, **options)
    with pytest.raises(RecexpError, match="trust-state"):
        Merger.load("state", learner=marking_plugin)
    assert not (tmp_path / "marker").exists()


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("os", "getcwd"),
        ("builtins", "len"),
        ("builtins", "type"),
        ("operator", "attrgetter"),
        ("numpy", "load"),
        ("numpy", "memmap"),
        ("numpy", "ndarray.tofile"),
        ("scipy.stats", "rv_continuous"),
        ("scipy.sparse", "save_npz"),
        ("sklearn.base", "clone"),
        ("sklearn.base", "np.memmap"),
        ("sklearn.base", "platform"),
        ("sklearn.metrics._scorer", "_Scorer"),
        ("river.stream", "Cache"),
        ("river.base.base", "Base.__init_subclass__"),
        ("river.base.base", "Base.clone.__globals__"),
        (__name__, "halve_features"),
        (__name__, "Merger"),
        (__name__, "OwnModel.update"),
    ],
)
def test_other_globals_are_rejected_by_name(module, name):
    """The pickle only names the global, and calls nothing."""
    with pytest.raises(PluginError, match=f"refers to {module}.{name},"):
        load_object(b"\x80\x05c%b\n%b\n." % (module.encode(), name.encode()))


def test_a_rejected_module_is_not_imported():
    with pytest.raises(PluginError, match="refers to this"):
        load_object(b"cthis\ns\n.")
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("owner", "name"),
    [(np.zeros(1), "tofile"), (OwnModel(), "update"), (naive_bayes.GaussianNB(), "__class__")],
)
def test_getattr_gives_only_allowed_methods(owner, name):
    class Attribute:
        def __reduce__(self):
            return getattr, (owner, name)

    with pytest.raises(PluginError, match=rf"refers to .*\.{name},"):
        load_object(pickle.dumps(Attribute(), 5))


def make_fitted_pipeline():
    columns = make_column_transformer(
        (FunctionTransformer(np.log1p), [0]), (SplineTransformer(), [1])
    )
    features = np.random.default_rng(0).random((20, 2))
    return make_pipeline(columns, SGDClassifier(random_state=0)).fit(features, [0, 1] * 10)


@pytest.mark.parametrize(
    "factory",
    [
        OwnModel,
        lambda: compose.FuncTransformer(halve_features) | linear_model.LogisticRegression(),
        lambda: compose.SelectType(float) | neighbors.KNNClassifier(),
        lambda: tree.HoeffdingTreeRegressor(splitter=tree.splitter.EBSTSplitter()),
        lambda: SGDClassifier(loss="log_loss"),
        lambda: MLPClassifier((2,)),
        make_fitted_pipeline,
    ],
)
def test_ordinary_models_resume_without_trust(factory, tmp_path):
    values = np.random.default_rng(0).random((20, 2))
    table = {"a": values[:, 0], "b": values[:, 1], "y": np.arange(20) % 2}
    options = {"target": "y", "learner": factory, "merger": "none", "loss": "squared"}
    expected = merge(table, **options)["prediction"].to_pylist()
    for rows in (slice(10), slice(10, 20)):
        part = {name: column[rows] for name, column in table.items()}
        resumed = merge(part, state=tmp_path / "state", **options)
        assert resumed["prediction"].to_pylist() == expected[rows]


def test_a_text_pipeline_loads_without_trust():
    def make_model():
        return feature_extraction.TFIDF(on="text") | naive_bayes.MultinomialNB()

    model = make_model()
    model.learn_one({"text": "Win cash"}, "spam")
    unpickler = PluginUnpickler(PluginSource(make_model, ()), trusted=False)
    assert unpickler.load_object(pickle.dumps(model, 5)).predict_one({"text": "cash"}) == "spam"


def test_classes_from_a_module_that_the_plugin_file_imports_beside_it_are_loaded(tmp_path):
    (tmp_path / "totals.py").write_text("class Total:\n    value = 0.0\n")
    (tmp_path / "summing.py").write_text(
        "from totals import Total\n"
        "class Sum:\n"
        "    def __init__(self): self.total = Total()\n"
        "    def predict(self, x): return self.total.value\n"
        "    def update(self, x, y): self.total.value += y\n"
    )
    command = "merge -q --target y --learner summing.py:Sum --merger none --state s --to jsonl"
    for expected in (0, 7):
        output = run_recexp(*command.split(), stdin=format_csv(y=[7]), cwd=tmp_path).stdout
        assert json.loads(output)["prediction"] == expected


def test_every_subpackage_of_the_plugins_own_package_is_allowed(tmp_path, monkeypatch):
    (tmp_path / "acme_models").mkdir()
    (tmp_path / "acme_models" / "stream.py").write_text("class Model: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    unpickler = PluginUnpickler(PluginSource(dict, ("acme_models",)), trusted=False)
    assert unpickler.load_object(b"cacme_models.stream\nModel\n.").__name__ == "Model"
