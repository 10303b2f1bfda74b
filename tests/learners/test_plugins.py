"""Any online learner as a plugin."""

import os
import weakref

import numpy as np
import pytest
from plugin_support import PLUGINS, STEPS, get_plugin_spec, run_with_learner
from support import format_csv, parse_column, parse_rows, run_recexp, start_coprocess

from recexp_cli import Merger, merge


def find_line_number(comment):
    lines = PLUGINS.read_text().splitlines()
    return next(number for number, line in enumerate(lines, 1) if line.endswith(comment))


def test_files_modules_factories_and_entry_points_name_the_same_learner(tmp_path):
    dist_info = tmp_path / "mine-1.0.dist-info"
    dist_info.mkdir()
    (dist_info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (dist_info / "entry_points.txt").write_text("[recexp.learners]\nmy-mean = learners:Mean\n")
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [tmp_path, PLUGINS.parent]))}
    expected = run_with_learner(get_plugin_spec("Mean")).stdout
    for spec in (get_plugin_spec("make_mean"), "learners:Mean", "my-mean"):
        assert run_with_learner(spec, env=env).stdout == expected
    assert "my-mean" in run_recexp("learners", env=env).stdout
    assert parse_column(expected, "regret")[-1] < -1000


def test_a_plugin_equals_the_built_in_that_it_imitates():
    flags = ["--tuning", "paper", "--loss-range", 0, 100]
    built_in, custom = (
        run_with_learner("mean", *flags).stdout,
        run_with_learner(get_plugin_spec("Mean"), *flags).stdout,
    )
    np.testing.assert_allclose(
        parse_column(custom, "prediction"), parse_column(built_in, "prediction"), atol=1e-12
    )


def test_params_reach_the_plugin():
    assert (
        parse_column(
            run_with_learner(get_plugin_spec("Mean"), "--param", "start=2.5").stdout, "prediction"
        )[0]
        == 2.5
    )
    assert (
        "begin" in run_with_learner(get_plugin_spec("Mean"), "--param", "begin=1", status=2).stderr
    )


@pytest.mark.parametrize(
    ("merger", "copies"), [("recursive", 7), ("parallel", 6), ("two-level", 6 + 1)]
)
def test_there_is_one_copy_for_each_period(merger, copies):
    alive, live_counts = weakref.WeakSet(), []

    class Counted:
        def __init__(self):
            alive.add(self)

        def predict(self, x):
            live_counts.append(len(alive))
            return 0.0

        def update(self, x, y):
            pass

    merge({"y": np.ones(64)}, target="y", learner=Counted, merger=merger, horizon=64)
    assert max(live_counts) == copies
    assert len(live_counts) == 64 * copies


def test_prints_never_reach_the_data():
    result = run_with_learner(get_plugin_spec("Noisy"))
    assert result.stdout == run_with_learner(get_plugin_spec("Mean")).stdout
    assert "printed" in result.stderr
    assert "written" in result.stderr


@pytest.mark.parametrize(
    ("name", "words", "comment"),
    [
        ("Raises", "round 3|ZeroDivisionError", "# raises here"),
        ("GivesNan", "round 1|nan", "# gives nan"),
        ("GivesList", "round 1|[1.0, 2.0]", "# gives a list"),
        ("Exits", "round 1|SystemExit", "SystemExit(0)"),
    ],
)
def test_a_failing_plugin_is_named_with_its_round_and_line(name, words, comment):
    message = run_with_learner(get_plugin_spec(name), status=1).stderr
    assert all(word in message for word in [name, *words.split("|")])
    assert f"learners.py, line {find_line_number(comment)}" in message
    assert message.count("\n") == 1


@pytest.mark.parametrize(
    ("spec", "status", "word"),
    [
        ("absent.py:Model", 2, "no file"),
        ("absent:Model", 2, "no module"),
        (get_plugin_spec("Maen"), 2, "did you mean Mean"),
        ("collections:Counter", 1, "partial_fit"),
    ],
)
def test_a_plugin_that_cannot_be_found_is_explained(spec, status, word):
    assert word in run_with_learner(spec, status=status).stderr


def test_predictions_may_be_any_object_when_the_plugin_scores_them():
    text = format_csv(a=[0] * 100 + [1] * 100, b=[1] * 100 + [0] * 100)
    output_rows = parse_rows(
        run_recexp("merge", "--learner", get_plugin_spec("Cheapest"), stdin=text).stdout
    )
    assert [output_rows[index]["action"] for index in (0, 99, 199)] == [
        '["a", "b"]',
        '["a"]',
        '["b"]',
    ]
    assert float(output_rows[-1]["cumulative_loss"]) < 30
    assert float(output_rows[-1]["regret"]) < -70


@pytest.mark.parametrize("command", ["merge", "evaluate"])
def test_a_plugin_that_never_predicts_is_reported(command):
    flags = [command, "--target", "y", "--learner"]
    assert (
        "no prediction in 124 rounds"
        in run_recexp(*flags, get_plugin_spec("ForgetsToReturn"), stdin=STEPS).stderr
    )
    assert "no prediction" not in run_recexp(*flags, get_plugin_spec("Mean"), stdin=STEPS).stderr


def test_a_slow_plugin_writes_the_first_rows_of_a_file_before_it_processes_the_rest(tmp_path):
    (tmp_path / "waits.py").write_text(
        "import sys\n"
        "class Waits:\n"
        "    def predict(self, x): return 0.0\n"
        "    def update(self, x, y):\n"
        "        if y == 99: sys.stdin.read()\n"
    )
    (tmp_path / "in.csv").write_text(format_csv(y=range(100)))
    flags = ["--target", "y", "--learner", f"{tmp_path}/waits.py:Waits"]
    with start_coprocess("merge", tmp_path / "in.csv", *flags) as recexp:
        assert [recexp.read_line()[:2] for _ in range(3)] == ["ro", "1,", "2,"]


def test_a_plain_plugin_may_predict_labels():
    table = {"y": ["=up"] * 80 + ["007"] * 80}
    merged = merge(table, target="y", learner=get_plugin_spec("Commonest"), loss="zero-one")
    assert [merged["prediction"][index].as_py() for index in (0, 79, 159)] == [None, "=up", "007"]


def test_step_accepts_a_plugin_that_scores_whole_rows():
    merger = Merger(["a", "b"], learner=get_plugin_spec("Cheapest"), merger="none")
    decisions = [merger.step({"a": 3, "b": 1}) for _ in range(2)]
    assert [(decision.action, decision.loss) for decision in decisions] == [
        (["a", "b"], 2),
        (["b"], 1),
    ]


def test_annotations_may_be_imported_only_for_type_checking(tmp_path):
    (tmp_path / "typed.py").write_text(
        "from typing import TYPE_CHECKING\n"
        "if TYPE_CHECKING:\n"
        "    from numbers import Real\n"
        "class Constant:\n"
        "    def __init__(self, value: Real = 0.0): self.value = value\n"
        "    def predict(self, x): return self.value\n"
        "    def update(self, x, y): pass\n"
        "def cost(forecast: Real, y: Real) -> Real: return abs(forecast - y)\n"
    )
    options = {"learner": f"{tmp_path}/typed.py:Constant", "loss": f"{tmp_path}/typed.py:cost"}
    merged = merge({"y": [5.0]}, target="y", params={"value": 2}, **options)
    assert merged["loss"].to_pylist() == [3]
