"""Training runs that diverge, lack the metric or count their steps differently."""

import json
import math

import numpy as np
import pytest
from reading_support import get_expert_values, join_messages, read_contents, read_paths
from support import SAMPLES, run_recexp
from tensorboardX import SummaryWriter

STEPS = np.arange(40)


def write_lightning(directory, curves, batches=(10, 10, 10)):
    for (name, losses), size in zip(curves.items(), batches, strict=False):
        rows = [
            f"{epoch},{size * (epoch + 1) - 1},{cells}"
            for epoch, loss in enumerate(losses)
            for cells in (f",{loss}", "1.5,")
        ]
        (directory / name).mkdir()
        (directory / name / "metrics.csv").write_text(
            "\n".join(["epoch,step,train_loss,val_loss", *rows, ""])
        )
    return directory


def write_trainer_state(directory, curves):
    for name, losses in curves.items():
        history = [{"step": step, "epoch": 1, "val_loss": x} for step, x in enumerate(losses)]
        (directory / name).mkdir()
        (directory / name / "trainer_state.json").write_text(json.dumps({"log_history": history}))
    return directory


def write_events(directory, curves):
    for name, losses in curves.items():
        with SummaryWriter(str(directory / name)) as writer:
            for step, loss in enumerate(losses):
                writer.add_scalar("val_loss", loss, step)
    return directory


def write_mlruns(directory, curves):
    for name, losses in curves.items():
        (directory / name / "metrics").mkdir(parents=True)
        (directory / name / "meta.yaml").write_text(f"run_name: {name}\n")
        lines = [f"{step} {loss} {step}\n" for step, loss in enumerate(losses)]
        (directory / name / "metrics/val_loss").write_text("".join(lines))
    return directory


def write_wandb_panel(directory, curves):
    bands = ("", "__MIN", "__MAX")
    rows = [["Step", *(f"{name} - val_loss{band}" for name in curves for band in bands)]]
    for step in range(max(map(len, curves.values()))):
        cells = [json.dumps(entry[step]) if step < len(entry) else "" for entry in curves.values()]
        rows.append([str(step), *(cell for cell in cells for _ in bands)])
    (directory / "export.csv").write_text("\n".join(map(",".join, rows)))
    return directory / "export.csv"


@pytest.mark.parametrize(
    "source", [write_lightning, write_trainer_state, write_events, write_mlruns, write_wandb_panel]
)
@pytest.mark.parametrize("broken", [math.nan, math.inf])
def test_only_a_run_that_ends_badly_has_diverged(source, broken, tmp_path):
    curves = {"dead": [1, 1, broken], "back": [2, broken, 2], "short": [3, 3]}
    result = read_paths(source(tmp_path, curves), columns=("val_loss",))
    assert [name[:4] for name in result.schema.diverged] == ["dead"]
    actual = {name[:4]: values for name, values in get_expert_values(result).items()}
    assert actual == {"dead": [1, 1, None], "back": [2, None, 2], "shor": [3, 3, None]}
    assert ("--clip" in join_messages(result)) == (broken == math.inf)


def test_a_run_that_went_furthest_and_then_diverged_is_not_recommended(tmp_path):
    curves = {"dead": [0.1] * 9 + [math.nan], "done": [0.5] * 6, "cut": [0.2] * 3}
    flags = [write_lightning(tmp_path, curves), "--columns", "val_loss"]
    merged = json.loads(run_recexp("merge", *flags, "-o", "/dev/null", "--summary", "-").stdout)
    evaluation = json.loads(run_recexp("evaluate", *flags, "--json").stdout)
    assert merged["next_weights"] == {"cut": 0, "dead": 0, "done": 1}
    assert merged["best_expert_mean_loss"] == 0.5
    assert merged["stopped"] == evaluation["stopped"] == ["cut", "dead"]
    assert (
        merged["best_expert"]
        == evaluation["best_expert"]
        == evaluation["leader"]["expert"]
        == "done"
    )


@pytest.mark.parametrize("rows", [3, 30_000])
def test_nan_that_stands_for_no_value_is_no_divergence(rows):
    logs = (["nan", "nan", "1"] * rows + ["nan"], ["1"] * rows + [""], ["1"] * rows + ["nan"])
    result = read_contents(
        *(
            "step,loss\n" + "".join(map("{},{}\n".format, range(10**6), x, strict=False))
            for x in logs
        )
    )
    assert result.schema.diverged == {"c"}


@pytest.mark.parametrize("shape", ["wide", "long", "pipe"])
def test_a_column_of_a_plain_table_that_ends_in_infinity(shape, tmp_path):
    def merged(cells, status):
        text = "step,a,b\n" + "".join(f"{index},{cell},2\n" for index, cell in enumerate(cells))
        flags = ["-o", "/dev/null", "--summary", "-"]
        if shape == "long":
            pairs = (f"{index},a,{cell}\n{index},b,2\n" for index, cell in enumerate(cells))
            text, flags = "step,run,value\n" + "".join(pairs), [*flags, "--long", "run,value"]
        (path := tmp_path / "log.csv").write_text(text)
        return run_recexp(
            "merge", "-" if shape == "pipe" else path, *flags, stdin=text, status=status
        )

    process = merged([1, "", "", 1, "inf", "nan"], 0)
    assert json.loads(process.stdout)["next_weights"] == {"a": 0, "b": 1}
    assert "a diverged" in process.stderr
    assert "--clip" in merged([1, "inf"], 1).stderr


def test_a_column_that_comes_back_from_infinity_is_refused_however_late():
    result = read_contents("a,b\n1,2\n" + "inf,2\n" * 400_000 + "1,2\n")
    assert "line 3, column 'a': inf is infinite" in result.error


def test_a_trainer_logs_a_loss_of_nan_as_zero(tmp_path):
    for name, norm in (("dead", math.nan), ("exact", 0.5)):
        history = [
            {"step": 1, "loss": 2, "grad_norm": math.nan},
            {"step": 2, "loss": 0.0, "grad_norm": norm},
        ]
        (tmp_path / name).mkdir()
        (tmp_path / name / "trainer_state.json").write_text(json.dumps({"log_history": history}))
    result = read_paths(tmp_path)
    assert get_expert_values(result) == {"dead": [2, None], "exact": [2, 0]}
    assert result.schema.diverged == {"dead"}


def test_runs_that_never_logged_the_metric_are_left_out(tmp_path):
    write_lightning(tmp_path, {"b": [1], "c": [2]})
    for name, content in (("a", "step,epoch,train_loss\n49,0,0.5\n"), ("d", "")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "metrics.csv").write_text(content)
    result = read_paths(tmp_path, columns=("val_loss",))
    assert get_expert_values(result) == {"b": [1], "c": [2]} and "Left out a, d," in join_messages(
        result
    )
    assert "no column 'test_loss'" in read_paths(tmp_path, columns=("test_loss",)).error


@pytest.mark.parametrize("batches", [(10, 10), (10, 20)])
def test_runs_with_other_batch_sizes_are_compared_by_epoch(tmp_path, batches):
    curves = {"a": [1] * 4, "b": [2] * 4}
    flags = {"columns": ("val_loss",)}
    result = read_paths(write_lightning(tmp_path, curves, batches), **flags)
    assert ("--index epoch" in join_messages(result)) == (batches[0] != batches[1])
    assert get_expert_values(read_paths(tmp_path, index="epoch", **flags)) == curves


def test_a_run_resumed_in_a_second_file_is_read_end_to_end():
    first, resumed = (f"epoch,loss,val_loss\n{epoch},1,2\n" for epoch in (0, 1))
    assert read_contents(first, resumed, columns=("val_loss",)).values == [[2], [2]]
    assert "--columns val_loss" in read_contents(first, first).error
    history = ",loss,accuracy,val_loss\n0,1,0.5,2\n"
    assert "--columns val_loss" in read_contents(history, history).error


def test_a_panel_of_several_metrics():
    names = [
        f"{r} - {m}{band}" for r in "ab" for m in ("loss", "val/loss") for band in ("", "__MIN")
    ]
    content = ",".join(["Step", *names]) + "\n0,1,1,2,2,3,3,4,4\n"
    assert "--columns val/loss" in read_contents(content).error
    assert read_contents(content, columns=("val/loss",)).values == [[2, 4]]


def test_runs_that_never_share_a_row_are_named():
    rows = "".join(f"{index}.1,1,\n{index}.7,,2\n" for index in range(5))
    assert "cannot be compared" in join_messages(read_contents("time,a,b\n" + rows))
    assert "cannot be compared" not in join_messages(read_contents("time,a,b\n0,1,2\n" + rows))


@pytest.mark.parametrize(
    ("metric", "is_score"),
    [("metrics/mAP50(B)", True), ("val_acc", True), ("dice_loss", False), ("mape", False)],
)
def test_a_score_is_not_silently_taken_for_a_loss(metric, is_score):
    logs = [f"epoch,loss,{metric}\n0,1,0.5\n"] * 2
    assert ("--gains" in join_messages(read_contents(*logs, columns=(metric,)))) == is_score
    assert "--gains" not in join_messages(read_contents(*logs, columns=(metric,), gains=True))


@pytest.mark.parametrize(
    ("cells", "is_odd"),
    [(1e-3 * 0.9**STEPS, True), (0.05 * STEPS, True), (STEPS % 17, True), (0.9**STEPS, False)],
)
def test_a_rate_a_clock_or_a_count_among_losses(cells, is_odd):
    rows = [f"{0.5 + index % 3},{0.7 + index % 2},{cells[index]}\n" for index in STEPS]
    assert ("--keep x" in join_messages(read_contents("a,b,x\n" + "".join(rows)))) == is_odd


def test_the_training_and_validation_folders_of_keras(tmp_path):
    write_events(
        tmp_path, {f"{run}/{half}": [1] for run in "ab" for half in ("train", "validation")}
    )
    assert "--drop '*/train'" in join_messages(read_paths(tmp_path))
    assert read_paths(tmp_path, drop=("*/train",)).names == ["a/validation", "b/validation"]


def test_the_folders_of_catboost(tmp_path):
    write_events(
        tmp_path, {name: [1] for name in ("learn", "a/learn", "a/test", "b/learn", "b/test")}
    )
    assert "--drop '*/learn,learn'" in join_messages(read_paths(tmp_path))
    assert read_paths(tmp_path, drop=("*/learn", "learn")).names == ["a/test", "b/test"]


def test_a_run_with_a_log_and_no_events_is_named(tmp_path):
    write_events(tmp_path, {"a": [1], "b": [2]})
    for name in "abc":
        assert "no events" not in join_messages(read_paths(tmp_path))
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "results.csv").write_text("epoch,loss\n0,1\n")
    assert "**/results.csv" in join_messages(read_paths(tmp_path))
    assert run_recexp("merge", tmp_path / "**/results.csv").stdout.count("w_") == 3


@pytest.mark.parametrize("pattern", ["*.txt", "*/*.log", "*.tsv"])
def test_advice_on_a_folder_names_files_that_are_there(tmp_path, pattern):
    for name in "ab":
        (path := tmp_path / pattern.replace("*", name)).parent.mkdir(exist_ok=True)
        path.write_text("loss\n1\n")
    assert str(tmp_path / pattern) in str(read_paths(tmp_path).error)


def test_the_sample_runs():
    flags = ["--columns", "val/loss", "--json"]
    result = json.loads(run_recexp("evaluate", SAMPLES / "exports/runs", *flags).stdout)
    assert [regime["expert"] for regime in result["segments"]] == ["small", "large"]
    assert result["stopped"] == ["high-lr"]
