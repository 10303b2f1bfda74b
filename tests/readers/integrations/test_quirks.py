"""What the tools write besides the curves. `good` has the lower loss at every step."""

import json
import sqlite3
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reading_support import get_expert_values, join_messages, read_paths
from tensorboardX import SummaryWriter

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import Diagnostics
from recexp_cli.errors import RecexpError
from recexp_cli.readers import open_log
from recexp_cli.text import ignore_arguments

CURVES = {"good": [4, 3, 2, 1], "poor": [8, 7, 6, 5]}


def write_events(directory, points, suffix=""):
    with SummaryWriter(str(directory), filename_suffix=suffix) as writer:
        for tag, step, value in points:
            writer.add_scalar(tag, value, step)


def write_file(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def read_experts(path, metric, **flags):
    return get_expert_values(read_paths(path, columns=(metric,), **flags))


def write_mlruns(directory, lines):
    for name, curve in CURVES.items():
        write_file(directory / name / "meta.yaml", f"run_name: {name}\n")
        write_file(
            directory / name / "metrics/loss",
            "".join("{} {} {}\n".format(*entry) for entry in lines(curve)),
        )
    return directory


@pytest.mark.parametrize(
    "lines",
    [
        lambda curve: [(position, curve[position], position) for position in (0, 1, 2, 3, 0)],
        lambda curve: [(position, curve[position], 0) for position in (0, 1, 2, 3) * 2],
        lambda curve: [*((position, x, position) for position, x in enumerate(curve)), (9, 0.5, 0)],
        lambda curve: [
            *((position, 0.1, position) for position in range(9)),
            *((9 + position, x, position) for position, x in enumerate(curve)),
        ],
    ],
    ids=["a model is logged", "and no steps", "a final value with no step", "a rerun"],
)
def test_mlflow_lines_that_come_again(tmp_path, lines):
    assert read_experts(write_mlruns(tmp_path, lines), "loss") == CURVES


def test_mlflow_values_of_one_millisecond_keep_their_order(tmp_path):
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store, store:
        store.executescript("""
            CREATE TABLE experiments (experiment_id, name, lifecycle_stage);
            CREATE TABLE runs (run_uuid, name, experiment_id, lifecycle_stage, start_time);
            CREATE TABLE metrics (key, value, timestamp, run_uuid, step, is_nan,
                PRIMARY KEY (key, timestamp, step, run_uuid, value, is_nan));
            INSERT INTO experiments VALUES (1, 'x', 'active');
        """)
        for name, curve in CURVES.items():
            store.execute("INSERT INTO runs VALUES (?, ?, 1, 'active', 0)", (name, name))
            rows = [(value, name) for value in curve]
            store.executemany("INSERT INTO metrics VALUES ('loss', ?, 7, ?, 0, 0)", rows)
    assert read_experts(tmp_path / "mlflow.db", "loss") == CURVES


def test_ray_writes_events_too_and_restores_a_trial_into_its_file(tmp_path):
    for name, curve in CURVES.items():
        write_events(
            tmp_path / name, (("ray/tune/loss", index, x) for index, x in enumerate(curve, 1))
        )
        rows = [
            (curve[0], 1),
            *((0.1, index) for index in range(2, 8)),
            *zip(curve[1:], (2, 3, 4), strict=True),
        ]
        lines = "".join(f"{loss},{index},7\n" for loss, index in rows)
        write_file(tmp_path / name / "progress.csv", "loss,training_iteration,pid\n" + lines)
    assert read_experts(tmp_path, "loss") == read_experts(tmp_path, "ray/tune/loss") == CURVES


def write_trainer_state(directory):
    for name, curve in CURVES.items():
        history = [{"step": 10 * index, "eval_loss": x} for index, x in enumerate(curve, 1)]
        write_file(directory / name / "trainer_state.json", json.dumps({"log_history": history}))


def write_trainer_events(directory, curve, first=1):
    tags = ("train/epoch", "eval/loss")
    write_events(
        directory, ((tag, 10 * index, x) for index, x in enumerate(curve, first) for tag in tags)
    )


def test_a_resumed_trainer_is_one_run_but_a_new_start_is_another(tmp_path):
    write_trainer_state(tmp_path)
    for name, curve in CURVES.items():
        write_trainer_events(tmp_path / name / "runs/Mar31_09-00-00_box", curve[:2])
        write_trainer_events(tmp_path / name / "runs/Apr01_09-00-00_box", curve[2:], first=3)
    assert read_experts(tmp_path, "eval_loss") == read_experts(tmp_path, "eval/loss") == CURVES
    write_trainer_events(tmp_path / "good/runs/Apr02_09-00-00_box", [9] * 4)
    assert sorted(read_experts(tmp_path, "eval/loss").values()) == [*CURVES.values(), [9] * 4]


def test_parquet_in_a_run_hides_no_runs_and_a_csv_hides_no_parts(tmp_path):
    write_trainer_state(tmp_path / "out")
    for directory in (tmp_path / "out/good", tmp_path):
        pq.write_table(pa.table({"a": [1.0], "b": [2.0]}), directory / "samples.parquet")
    assert read_experts(tmp_path / "out", "eval_loss") == CURVES
    write_file(tmp_path / "parts/metrics.csv", "rows\n1\n")
    (tmp_path / "samples.parquet").rename(tmp_path / "parts/0.parquet")
    assert read_paths(tmp_path / "parts").values == [[1, 2]]


@pytest.mark.parametrize("as_events", [False, True])
def test_epochs_that_ultralytics_did_not_validate(tmp_path, as_events):
    names = ["train/box_loss", "metrics/mAP50(B)", "val/box_loss", "lr/pg0"]
    rows = {"all": [(1, 0, 3, 1), (1, 0.5, 2, 1)], "last": [(1, 0, 0, 1), (1, 0.25, 4, 1)]}
    for name, explicit in rows.items():
        lines = [["epoch", *names], *([index, *row] for index, row in enumerate(explicit))]
        write_file(
            tmp_path / name / "results.csv", "\n".join(",".join(map(str, entry)) for entry in lines)
        )
        if as_events:
            points = (
                (tag, index, row[c])
                for index, row in enumerate(explicit)
                for c, tag in enumerate(names)
            )
            write_events(tmp_path / name, points)
    assert read_experts(tmp_path, "val/box_loss") == {"all": [3, 2], "last": [None, 4]}
    assert read_experts(tmp_path, "metrics/mAP50(B)") == {"all": [0, 0.5], "last": [None, 0.25]}


@pytest.mark.parametrize("directory", [None, "final", "."])
def test_add_hparams_makes_no_run_of_its_own(tmp_path, directory):
    for name, curve in CURVES.items():
        write_events(tmp_path / name, (("loss", index, x) for index, x in enumerate(curve)), ".a")
        with SummaryWriter(str(tmp_path / name), filename_suffix=".b") as writer:
            writer.add_hparams({"width": 3}, {"loss": 0.5, "score": curve[0]}, name=directory)
    assert read_experts(tmp_path, "loss") == CURVES
    assert read_experts(tmp_path, "score") == {"good": [4], "poor": [8]}


@pytest.mark.parametrize("mark", ["/", "_"])
@pytest.mark.parametrize("keys", [("train", "val"), ("fit", "holdout")])
def test_add_scalars_gives_each_run_several_curves(tmp_path, mark, keys):
    for name, curve in CURVES.items():
        for key in keys:
            write_events(
                tmp_path / name / f"loss{mark}{key}",
                (("loss", *entry) for entry in enumerate(curve)),
            )
    with pytest.raises(RecexpError, match="--allow layout") as error:
        open_log([str(tmp_path)], ReadOptions(), Diagnostics(ignore_arguments, ignore_arguments))
    assert "val" not in error.value.flags[1]
    corrected = read_paths(tmp_path, drop=error.value.flags[1:])
    assert list(get_expert_values(corrected).values()) == list(
        CURVES.values()
    ) and "--drop" not in join_messages(corrected)


def test_a_rerun_into_one_folder_of_events(tmp_path):
    write_events(tmp_path / "good", (("loss", index, 0.1) for index in range(9)), ".1")
    for name, curve in CURVES.items():
        write_events(tmp_path / name, (("loss", *entry) for entry in enumerate(curve)), ".2")
    assert read_experts(tmp_path, "loss") == CURVES


def test_long_names_of_metrics_are_listed_in_full(tmp_path):
    tags = [f"sweep/info/learner/the_default_policy/current_{end}" for end in ("alpha", "beta")]
    write_events(tmp_path / "a", ((tag, 0, 1) for tag in tags))
    assert ", ".join(tags) in read_paths(tmp_path).error


def test_a_folder_of_logs_of_an_unknown_name_gets_the_glob(tmp_path):
    for name in CURVES:
        write_file(tmp_path / name / "logs/history.csv", "epoch,loss\n0,1\n")
    assert f"{tmp_path}/*/logs/history.csv" in read_paths(tmp_path).error


@pytest.mark.parametrize(
    ("metric", "others", "final_step"),
    [
        ("eval/loss", ["train/epoch"], 3),
        ("val/box_loss", ["train/box_loss", "lr/pg0"], 3),
        ("val/box_loss", ["train/box_loss", "lr/pg0"], 4),
    ],
    ids=["trainer", "ultralytics", "ultralytics at a later step"],
)
def test_an_evaluation_after_training_is_not_a_step(tmp_path, metric, others, final_step):
    for name, curve in CURVES.items():
        points = [(tag, step, x) for step, x in enumerate(curve) for tag in (metric, *others)]
        write_events(tmp_path / name, [*points, (metric, final_step, 0.5)])
    assert read_experts(tmp_path, metric) == CURVES


def test_mlflow_metrics_that_differ_in_case_or_spacing_stay_apart(tmp_path):
    write_mlruns(tmp_path, lambda curve: [(step, x, step) for step, x in enumerate(curve)])
    for name in CURVES:
        for metric in ("Loss", "loss "):
            write_file(tmp_path / name / "metrics" / metric, "0 9 0\n1 9 1\n")
    assert read_experts(tmp_path, "loss") == CURVES
    assert read_experts(tmp_path, "Loss") == {name: [9, 9] for name in CURVES}
    assert "could be any of 'Loss', 'loss'" in read_paths(tmp_path, columns=("LOSS",)).error
