"""The scores of training runs, and groups of seeds."""

import numpy as np
import pandas as pd
import pytest
from evaluation_support import make_forecasts, run_evaluate
from support import run_recexp

from recexp_cli import evaluate
from recexp_cli.evaluation.metrics.groups import assign_groups, summarize_groups
from recexp_cli.evaluation.metrics.run_scores import score_runs

EPOCHS = np.arange(1, 21)
FINAL_LOSSES = {"stable": [0.30, 0.31, 0.29], "erratic": [0.52, 0.27, 0.47]}


def make_seed_table(offsets=FINAL_LOSSES):
    return pd.DataFrame(
        {"config": name, "seed": seed, "epoch": epoch, "val_loss": offset + np.exp(-epoch / 2)}
        for name in offsets
        for seed, offset in enumerate(offsets[name])
        for epoch in EPOCHS
    )


def write_seed_runs(directory, template):
    for (name, seed), run in make_seed_table().groupby(["config", "seed"]):
        path = directory / f"{template.format(name=name, seed=seed)}.csv"
        run[["epoch", "val_loss"]].to_csv(path, index=False)
    return sorted(directory.glob("*.csv"))


def assert_seeds_are_grouped(result):
    assert (result["verdict"]["expert"], result["verdict"]["advice"]) == ("stable", "single")
    assert [group["name"] for group in result["groups"]] == list(FINAL_LOSSES)
    for group, losses in zip(result["groups"], FINAL_LOSSES.values(), strict=True):
        mean, std = np.mean(losses), np.std(losses, ddof=1)
        expected = [3, mean, std, mean - 2.92 * std / 3**0.5, mean + 2.92 * std / 3**0.5]
        actual = [len(group["runs"]), *(group[key] for key in ("mean", "std", "low", "high"))]
        assert actual == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("template", "flags"),
    [("{name}_seed{seed}", ()), ("x{seed}-{name}", ("--group", "stable|erratic"))],
)
def test_files_of_seeds_are_grouped(tmp_path, template, flags):
    result = run_evaluate(*write_seed_runs(tmp_path, template), *flags, "--baseline", "erratic")
    assert_seeds_are_grouped(result)
    assert result["best_run"]["value"] == pytest.approx(0.27, abs=1e-4)
    gain = result["verdict"]["against"]["baseline"]
    assert gain["low"] < 0 < gain["gain"] == pytest.approx(0.12)


def test_a_key_of_seeds_is_grouped():
    options = {"long": ("config", "val_loss"), "by": "seed", "index": "epoch"}
    assert_seeds_are_grouped(evaluate(make_seed_table(), **options))


def test_each_series_gets_its_best_run():
    tasks = {"maze": {"ppo": [0.2], "sac": [0.6]}, "walk": {"ppo": [0.5], "sac": [0.4]}}
    table = pd.concat(make_seed_table(offsets).assign(task=task) for task, offsets in tasks.items())
    result = evaluate(
        table.drop(columns="seed"), long=("config", "val_loss"), by="task", index="epoch"
    )
    assert result["verdict"]["expert"] == "ppo"
    assert [group["mean"] for group in result["groups"]] == pytest.approx([0.35, 0.5], abs=1e-3)
    for task, name in ("maze", "ppo"), ("walk", "sac"):
        series = result["series"][task]
        assert series["expert"] == series["best_run"]["expert"] == name


def test_the_plot_has_a_band_for_each_group(tmp_path):
    files = write_seed_runs(tmp_path, "{name}_seed{seed}")
    text = run_recexp("evaluate", *files, "--plot", tmp_path / "plot.svg").stdout
    assert text.splitlines()[1].startswith("Keep stable, with val_loss 0.300")
    svg = (tmp_path / "plot.svg").read_text()
    assert "Keep stable" in svg and svg.count('<g id="FillBetweenPolyCollection_') == 2


def test_seeds_of_forecasts_are_grouped_and_still_combined():
    table = pd.DataFrame(make_forecasts()).rename(columns={"a": "net_seed1", "b": "net_seed2"})
    result = evaluate(table, target="y")
    assert {group["name"]: len(group["runs"]) for group in result["groups"]} == {"net": 2, "c": 1}
    assert result["verdict"]["advice"] == "combine"


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("adam-run1", "adam-run2", "adam"),
        ("lr0.1/seed=1/metrics", "lr0.1/seed=22/metrics", "lr0.1/metrics"),
        ("seed_1_ppo", "seed_2_ppo", "ppo"),
        ("NetRepeat1", "NetRepeat2", "Net"),
        ("seed1", "seed2", "all seeds"),
        ("resnet18", "resnet34", None),
        ("lr1_seed1", "lr2_seed2", None),
        ("run1", "run2", None),
        ("net_trial1", "net_trial2", None),
        ("net_prep1", "net_prep2", None),
        ("net_rep1.1", "net_rep1.2", None),
    ],
)
def test_only_names_that_differ_in_a_seed_are_grouped(first, second, expected):
    assert assign_groups([first, second], None) == {
        first: expected or first,
        second: expected or second,
    }


def test_ties_between_groups_and_diverged_seeds():
    values = {"a": [1.0, 1.1, 1.2], "b": [1.1, 1.2, 1.3], "c": [2.0, 2.1, 2.2], "d": [0.1, 5, 5]}
    scores = {f"{name}{seed}": score for name in values for seed, score in enumerate(values[name])}
    groups = summarize_groups(scores, {run: run[0] for run in scores}, {"d1", "d2"}, 1)
    assert [group.name for group in groups] == [*"abcd"]
    assert [group.tied_with_best for group in groups] == [True, True, False, False]


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        ([4.2, 2.6, 4.5, 3.9, 4.3], 3.9),
        ([0.0, 0.6, 0.5, 0.45, 0.42, 0.4, 0.4], 0.4),
        ([9, 8, 7, 6, 0, 5, 4, 3, 3, 3, 3, 3], 3),
        ([9, 6, 4, 2, 1, 1, 2, 4, 6, 8, 10, 12], 1),
    ],
    ids=["lucky fold", "check before training", "lucky epoch", "overfitting"],
)
def test_no_single_value_decides_a_score(losses, expected):
    assert score_runs(np.array([losses], float).T, False, False) == pytest.approx([expected])
