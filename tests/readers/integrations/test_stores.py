"""TensorBoard's and MLflow's stores, as their own libraries write them."""

import gzip
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from reading_support import generate_corruptions, get_expert_values, join_messages, read_paths
from support import CASES, SAMPLES
from tensorboardX import SummaryWriter
from tensorboardX.proto import event_pb2, summary_pb2, tensor_pb2
from tensorboardX.record_writer import RecordWriter

EXPORTS = SAMPLES / "exports"
LOSSES = {"small": [0.5, 0.375, 0.25], "large": [0.75, 0.25, 0.125]}
LOSS = {"columns": ("val/loss",)}


def write_events(directory, points, suffix="", **options):
    with SummaryWriter(str(directory), filename_suffix=suffix, **options) as writer:
        for step, loss in points:
            writer.add_scalar("val/loss", loss, step)
            writer.add_scalar("val/accuracy", 1 - loss, step)
        writer.add_text("remark", "done", 0)
        writer.add_histogram("weights", np.arange(9.0), 0)
    return max(directory.glob(f"*tfevents*{suffix}"))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    directory = tmp_path_factory.mktemp("runs")
    for name, losses in LOSSES.items():
        write_events(directory / name, zip((0, 10, 20), losses, strict=True))
    (directory / "latest").symlink_to(directory / "large")
    return directory


def test_each_folder_of_events_is_an_expert(runs):
    for paths in ([runs], [runs / "small", runs / "large"], runs.glob("[sl][ma][ar]*/*")):
        result = read_paths(*paths, **LOSS)
        assert (get_expert_values(result), result.labels) == (LOSSES, {"step": [0, 10, 20]})


def test_scalars_that_are_stored_as_tensors():
    assert get_expert_values(read_paths(CASES / "stores" / "runs")) == LOSSES


def test_metrics_are_listed_until_one_is_chosen(runs):
    for flags in ({}, {"columns": ("loss",)}):
        assert "val/accuracy, val/loss, as in --columns val/loss" in read_paths(runs, **flags).error


def test_several_metrics_are_experts_too(runs):
    assert read_paths(runs / "small", columns=("val/*",)).names == ["val/accuracy", "val/loss"]
    both = read_paths(runs, columns=("val/*",), drop=("* val/accuracy",))
    assert both.names == ["large val/loss", "small val/loss"]


@pytest.mark.parametrize(("purge", "expected"), [(None, [1, 5, 3]), (1, [1, 5])])
def test_a_resumed_run_replaces_the_steps_that_it_repeats(tmp_path, purge, expected):
    write_events(tmp_path / "a", enumerate([1, 2, 3]), ".z")
    write_events(tmp_path / "a", [(1, 5)], ".a", purge_step=purge)
    assert get_expert_values(read_paths(tmp_path, **LOSS)) == {"a": expected}


def test_tensors_of_each_type(tmp_path):
    fields = {"double_val": (2, 0.1), "int64_val": (9, -3), "half_val": (19, 0x3800)}
    tensors = [tensor_pb2.TensorProto(dtype=1, tensor_content=np.float32(2.5).tobytes())]
    known = tensor_pb2.TensorProto.DESCRIPTOR.fields_by_name
    fields = {name: entry for name, entry in fields.items() if name in known}
    tensors += [tensor_pb2.TensorProto(dtype=t, **{name: [v]}) for name, (t, v) in fields.items()]
    writer = RecordWriter(str(tmp_path / "events.out.tfevents.1"))
    for step, tensor in enumerate(tensors):
        summary = summary_pb2.Summary(value=[{"tag": "x", "tensor": tensor}])
        writer.write(event_pb2.Event(step=step << 33, summary=summary).SerializeToString())
    writer.close()
    result = read_paths(tmp_path)
    assert result.values == [[2.5], [0.1], [-3], [0.5]]
    assert result.labels["step"][1] == 1 << 33


def test_damaged_events_give_an_error_or_only_true_values(tmp_path):
    complete = (CASES / "stores/runs/small/events.out.tfevents.1.host").read_bytes()
    (file := tmp_path / "a" / "events.out.tfevents.1").parent.mkdir()
    for ending in (complete[:-5], complete + bytes(40)):
        file.write_bytes(ending)
        result = read_paths(tmp_path)
        assert len(result.values) == 2 + (ending > complete) and "cut short" in join_messages(
            result
        )
    rejected = 0
    for content in generate_corruptions(complete, 300):
        file.write_bytes(content)
        result = read_paths(tmp_path)
        rejected += "damaged" in result.error
        if not result.error:
            assert get_expert_values(result)["a"] == LOSSES["small"][: len(result.values)]
            assert (
                len(result.values) == 3
                or "cut short" in join_messages(result)
                or content in complete
            )
    assert rejected > 150


@pytest.fixture(params=["mlruns", "mlflow.db"])
def store(request, tmp_path):
    if request.param == "mlruns":
        return shutil.copytree(EXPORTS / "mlruns", tmp_path / "mlruns")
    path = tmp_path / "ml flow#1.db"
    path.write_bytes(gzip.decompress((CASES / "stores" / "mlflow.db.gz").read_bytes()))
    return path


def test_mlflow_runs_that_are_not_deleted(store):
    before = sorted((path, path.stat().st_mtime_ns) for path in store.parent.rglob("*"))
    assert "diverges, no step, val/loss" in read_paths(store).error
    actual = get_expert_values(read_paths(store, **LOSS))
    assert sorted((name[:5], len(name), losses) for name, losses in actual.items()) == [
        ("large", 5, LOSSES["large"]),
        *[("small", 14, LOSSES["small"])] * 2,
    ]
    assert before == sorted((path, path.stat().st_mtime_ns) for path in store.parent.rglob("*"))


def test_mlflow_metrics_with_no_step_or_no_value(store):
    spring = {"where": (("experiment", "spring"),)}
    result = read_paths(store, columns=("no step",), **spring)
    assert sorted(get_expert_values(result).values()) == list(
        LOSSES.values()
    ) and "step 0" in join_messages(result)
    result = read_paths(store, columns=("diverges",), **spring)
    assert get_expert_values(result)["large"] == [0.75, None, None]


def test_one_experiment_of_a_store():
    (spring,) = (
        entry for entry in (EXPORTS / "mlruns").iterdir() if len(list(entry.iterdir())) > 2
    )
    assert get_expert_values(read_paths(spring, **LOSS)) == LOSSES


def test_what_is_not_a_folder_of_runs_is_not_passed_over(tmp_path):
    (tmp_path / "mlruns/1/artifacts").mkdir(parents=True)
    assert "mlflow.db" in read_paths(tmp_path / "mlruns").error
    assert "r.csv cannot" in read_paths(EXPORTS / "mlruns", "r.csv", **LOSS).error


def test_another_database_is_named(tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as shop:
        shop.execute("CREATE TABLE sales (day)")
    assert "cannot be read as MLflow's" in read_paths(tmp_path / "shop.db").error


def test_a_damaged_store_gives_an_error_or_a_table(store):
    files = [store] if store.is_file() else [*store.glob("*/*/meta.yaml"), *store.rglob("loss")]
    outcomes = set()
    for file in files:
        complete = file.read_bytes()
        for content in generate_corruptions(complete, 48 // len(files)):
            file.write_bytes(content)
            result = read_paths(store, **LOSS)
            outcomes.add((bool(result.error), bool(result.values)))
        file.write_bytes(complete)
    assert outcomes == {(True, False), (False, True)}


def test_agents_that_log_a_reward_at_steps_of_their_own(tmp_path):
    for first, name in enumerate(["a/1", "a/2"]):
        with SummaryWriter(str(tmp_path / name)) as writer:
            for step in range(first, 200, 2):
                writer.add_scalar("ep_rew_mean", 5 + step % 3, step)
                writer.add_scalar("train/value_loss", 1, step)
    for empty in ("a", "crashed"):
        SummaryWriter(str(tmp_path / empty)).close()
    assert read_paths(tmp_path).error.endswith("as in --columns ep_rew_mean --gains.")
    text = join_messages(read_paths(tmp_path, columns=("ep_rew_mean",)))
    assert "left out crashed, with" in text and "inferred --gains" in text
    assert "ranks them by their best values" in text and "Export" not in text


def test_an_mlflow_run_with_no_folder_of_metrics_is_named(tmp_path):
    for name in ("done", "idle"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "meta.yaml").write_text(f"run_uuid: {name}\n")
    (tmp_path / "done/metrics").mkdir()
    (tmp_path / "done/metrics/loss").write_text("1 0.5 1\n2 0.25 2\n")
    result = read_paths(tmp_path)
    assert get_expert_values(result) == {"done": [0.5, 0.25]} and "left out idle" in join_messages(
        result
    )
