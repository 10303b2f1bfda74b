"""Tables whose header shows which tool wrote them."""

import json
import re
import shlex
import shutil
from itertools import chain

import pytest
from reading_support import get_expert_values, read_contents, read_paths
from support import ROOT, SAMPLES, parse_rows, run_recexp

from recexp_cli.readers import integrations

LOSSES = {"large": [0.75, 0.25, 0.125], "small": [0.5, 0.375, 0.25]}
# For each tool: its file, the header, a row, and the metric to compare.
RUNS = {
    "ultralytics": (
        "results.csv",
        "      epoch,  train/box_loss,  val/box_loss,  lr/pg0",
        "          {step},  1.5,  {loss},  0.01",
        "val/box_loss",
    ),
    "ray": (
        "progress.csv",
        "loss,accuracy,timestamp,done,training_iteration,date,time_total_s,pid",
        "{loss},0.5,17723{run}{step},False,{step},2026-03-01_0{run}-0{step}-00,2.5,7{run}",
        "loss",
    ),
    "lightning": (
        "metrics.csv",
        "epoch,lr-AdamW,step,train_loss,val_loss",
        "{step},0.01,{step}9,1.5,\n{step},,{step}9,,{loss}",
        "val_loss",
    ),
    "keras": ("log.csv", "epoch,loss,lr,val_loss", "{step},1.5,0.01,{loss}", "val_loss"),
}


@pytest.mark.parametrize("tool", RUNS)
def test_a_file_for_each_run(tool, tmp_path):
    file, header, row, metric = RUNS[tool]
    paths = [tmp_path / name / file for name in LOSSES]
    for trial, (path, losses) in enumerate(zip(paths, LOSSES.values(), strict=True)):
        path.parent.mkdir()
        rows = [
            row.format(step=index + 1, loss=loss, run=trial) for index, loss in enumerate(losses)
        ]
        path.write_text("\n".join([header, *rows]))
    for given in (paths, [tmp_path]) if tool != "keras" else (paths,):
        assert get_expert_values(read_paths(*given, columns=(metric,))) == LOSSES
        assert f"--columns {metric}," in read_paths(*given).error
    assert f"--columns {metric}," in read_paths(paths[0]).error
    stacked = read_paths(*paths, columns=(metric,), stack=True)
    columns = get_expert_values(stacked).values()  # Ray's trial_id tells the runs apart.
    assert [value for value in chain(*columns) if value is not None] == [*chain(*LOSSES.values())]


def test_each_trainers_last_checkpoint():
    directory = SAMPLES / "exports" / "transformers"
    for paths in ([directory], sorted(directory.glob("*/*/*.json"))):
        assert get_expert_values(read_paths(*paths, columns=("eval_loss",))) == LOSSES
    for path in (directory, directory / "small"):
        assert "metrics: loss, eval_loss." in read_paths(path).error


def test_an_evaluation_after_training_is_not_the_last_step(tmp_path):
    directory = shutil.copytree(SAMPLES / "exports" / "transformers", tmp_path / "runs")
    state = json.loads((directory / "small/checkpoint-20/trainer_state.json").read_text())
    state["log_history"].append(state["log_history"][-1] | {"eval_loss": 9})
    (directory / "small/trainer_state.json").write_text(json.dumps(state))
    assert list(get_expert_values(read_paths(directory, columns=("eval_loss",))).values()) == [
        *LOSSES.values()
    ]


@pytest.mark.parametrize("steps", [True, False])
def test_a_panel_with_its_own_axis(steps):
    columns = ["_step"] * steps + ["loss"]
    names = [f"{r} - {c}{band}" for r in "ab" for c in columns for band in ("", "__MIN", "__MAX")]
    result = read_contents(",".join(["tokens", *names]) + "\n64" + ",0.5" * len(names))
    assert (result.names, result.schema.labels[0]) == (["a - loss", "b - loss"], "tokens")


@pytest.mark.parametrize(
    "name",
    [
        "horizon",
        "lr-NAdam",
        "lr-RAdam/pg1",
        "lr/pg0",
        "train/lr",
        "grad_norm",
        "grad_2.0_norm_total",
    ],
)
def test_settings_are_no_experts_but_may_be_features(name):
    content = f"a,{name},y\n1,2,3\n"
    assert read_contents(content, target="y").schema.labels == (name,)
    assert read_contents(content, target="y", values="features").names == ["a", name]
    assert read_contents(content, columns=(name,)).names == [name]
    assert read_contents(content, columns=("a",)).schema.labels == ()


def test_a_learning_rate_is_not_an_expert():
    assert read_contents("a,lr-Adam,y\n1,2,3\n", target="y").schema.labels == ("lr-Adam",)


def test_runs_may_be_named_after_their_rates():
    assert read_contents("lr,lr-0.01,lr-high\n1,2,3\n").names == ["lr", "lr-0.01", "lr-high"]


@pytest.mark.parametrize("tool", integrations.TOOLS, ids=lambda tool: type(tool).__name__)
def test_no_tool_claims_a_plain_table(tool, tmp_path, monkeypatch):
    monkeypatch.setattr(integrations, "TOOLS", (tool,))
    (tmp_path / "log.csv").write_text("step,epoch,a,loss\n1,1,2,3\n")
    result = read_paths(tmp_path / "log.csv")
    assert (result.names, len(result.notes)) == (["a", "loss"], 1)
    assert tool.get_implied_flags([str(tmp_path)], {}) == {}


MANUAL = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", re.findall(r"\| `recexp (merge .*)` \|$", MANUAL, re.M))
def test_the_manuals_table_of_tools(command):
    first = parse_rows(run_recexp(*shlex.split(command), cwd=SAMPLES / "exports").stdout)[0]
    assert sum(name.startswith("w_") for name in first) in (2, 3)
