"""`recexp evaluate`: its metrics, regimes and flags."""

import json
import subprocess
import sys

import numpy as np
import pytest
from evaluation_support import get_scores, run_evaluate, run_merge_summary
from support import ROOT, SAMPLES, format_csv, make_switching_losses, parse_rows, run_recexp

LOSSES = SAMPLES / "losses.csv"
FORECASTS = (SAMPLES / "forecasts.csv", "--target", "temperature")
STORES = (SAMPLES / "stores.csv", "--target", "sales", "--by", "store")
MERGERS = {"auto", "recursive", "two-level", "parallel", "blend", "none"}
BASELINES = {"fixed-share", "uniform", "leader", "last-winner"}


def get_segment_spans(result):
    return [(entry["start"], entry["end"], entry["expert"]) for entry in result["segments"]]


def format_loss_table(losses):
    return format_csv(**{f"e{number}": column for number, column in enumerate(losses.T)})


def assert_same_metrics(score, summary):
    for name in ("mean_loss", "regret", "switching_regret"):
        if name in summary:
            assert score[name] == pytest.approx(summary[name], rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "merger"),
    [
        ((LOSSES, "--switches", 4), "recursive"),
        ((LOSSES, "--gains", "--switches", 1, "--learner", "adahedge"), "blend"),
        ((LOSSES, "--tuning", "paper", "--horizon", 600, "--loss-range", 0, 2), "two-level"),
        ((LOSSES, "--period", 50), "reset"),
        ((*FORECASTS, "--loss", "pinball:0.9", "--delay", 2, "--block", 3), "parallel"),
        ((*STORES, "--switches", 2), "recursive"),
        ((SAMPLES / "features.csv", "--target", "y", "--learner", "ridge"), "recursive"),
        ((SAMPLES / "labels.csv", "--target", "label", "--learner", "logistic"), "none"),
    ],
)
def test_metrics_equal_those_of_merge(flags, merger):
    result, summary = run_evaluate(*flags), run_merge_summary(*flags, "--merger", merger)
    assert result["rounds"] == summary["rounds"]
    assert_same_metrics(get_scores(result)[merger], summary)


def test_regret_has_one_comparator_with_gaps_and_awake_regret_matches_merge():
    text = "day,y,a,b\nmon,1,2,\ntue,1,,\nwed,,3,1\nthu,2,2,5\nfri,3,,3\nsat,4,9,4\nsun,,1,1\n"
    flags = ("--target", "y", "--switches", 1)
    result = run_evaluate(*flags, stdin=text)
    recursive_score, summary = (
        get_scores(result)["recursive"],
        run_merge_summary(*flags, stdin=text),
    )
    assert recursive_score["mean_loss"] == pytest.approx(summary["mean_loss"])
    assert recursive_score["awake_regret"] == pytest.approx(summary["regret"])
    # With its empty cell filled, b loses 1 + 9 + 0 + 0. Following a until Thursday saves the 9.
    for score in get_scores(result).values():
        assert score["regret"] == pytest.approx(score["cumulative_loss"] - 10)
        assert score["switching_regret"] == pytest.approx(score["cumulative_loss"] - 1)
    assert (result["rounds"], result["scored_rounds"]) == (6, 4)
    first, second = result["segments"]
    assert (first["start_labels"], second["end_labels"]) == ({"day": "mon"}, {"day": "sat"})
    assert (first["start"], second["start"] - first["end"], second["end"]) == (1, 1, 5)


def test_methods_are_sorted_best_first_even_if_a_baseline_wins():
    text = format_loss_table(np.eye(3)[np.arange(300) // 10 % 3] * -1)
    result = run_evaluate(stdin=text)
    means = [method["mean_loss"] for method in result["methods"]]
    assert means == sorted(means)
    assert {method["name"] for method in result["methods"]} == MERGERS | BASELINES
    assert result["methods"][0]["name"] == "last-winner"
    assert result["verdict"]["method"] == result["recommended"]["merger"] in MERGERS


def test_changes_are_those_of_the_actions_that_merge_writes():
    actions = [row["action"] for row in parse_rows(run_recexp("merge", LOSSES, "--seed", 3).stdout)]
    changes = sum(now != before for now, before in zip(actions[1:], actions, strict=False))
    assert get_scores(run_evaluate(LOSSES, "--seed", 3))["recursive"]["changes"] == changes


@pytest.mark.parametrize("segments", [1, 6])
def test_simulated_regimes_are_found(segments):
    text = run_recexp("simulate", "--rounds", 6000, "--segments", segments, "--truth").stdout
    actual = run_evaluate("--methods", "recursive", stdin=text)["segments"]
    length = 6000 // segments
    assert [entry["expert"] for entry in actual] == [
        row["leader"] for row in parse_rows(text)[::length]
    ]
    assert [entry["end"] for entry in actual] == pytest.approx(range(length, 6001, length), abs=50)


def test_the_oracles_on_a_log_with_a_known_answer():
    result = run_evaluate("--target", "y", "--switches", 5, stdin="y,a,b\n0,0,2\n0,0,2\n0,-2,0\n")
    assert get_segment_spans(result) == [(1, 2, "a"), (3, 3, "b")]
    actual = {name: score["cumulative_loss"] for name, score in get_scores(result).items()}
    assert (actual["best-expert"], actual["best-sequence"]) == (4, 0)
    assert actual["best-blend"] == pytest.approx(8 / 3)
    assert result["blend_weights"] == pytest.approx({"a": 2 / 3, "b": 1 / 3})


def test_the_restarted_learner_is_a_fresh_run_on_each_regime():
    losses = make_switching_losses(400, 3, 2)
    result = run_evaluate(stdin=format_loss_table(losses))
    pieces = [
        format_loss_table(losses[start - 1 : end]) for start, end, _ in get_segment_spans(result)
    ]
    fresh = [
        run_merge_summary("--merger", "none", stdin=piece)["cumulative_loss"] for piece in pieces
    ]
    assert len(fresh) == 2
    assert get_scores(result)["restarted-learner"]["cumulative_loss"] == pytest.approx(sum(fresh))


def test_each_series_gives_what_it_gives_alone():
    # All but the pool, which would move the ties.
    names = [score["name"] for score in run_evaluate(*STORES[:3])["methods"]]
    together = run_evaluate(*STORES, "--methods", ",".join(names))
    assert list(together["series"]) == ["north", "centre", "harbour"]
    for store, entry in together["series"].items():
        alone = run_evaluate(*STORES[:3], "--where", f"store={store}")
        assert get_segment_spans(entry) == get_segment_spans(alone)
        for name, score in get_scores(alone).items():
            assert get_scores(entry)[name] == score | {"seconds": None}
    for name, score in get_scores(together).items():
        parts = [
            get_scores(entry)[name]["cumulative_loss"] for entry in together["series"].values()
        ]
        assert score["cumulative_loss"] == pytest.approx(sum(parts))


def test_a_series_with_no_outcome_yet_has_no_mean():
    text = "shop,y,a,b\nnew,,1,2\nold,1,1,2\nidle,1,,\nold,2,1,2\n"
    result = run_evaluate("--target", "y", "--by", "shop", stdin=text)
    assert list(result["series"]) == ["new", "old"]
    assert get_scores(result["series"]["new"])["recursive"]["mean_loss"] is None
    assert (
        "new" in run_recexp("evaluate", "--all", "--target", "y", "--by", "shop", stdin=text).stdout
    )


def test_scores_as_a_table_of_data(tmp_path):
    process = run_recexp(
        "evaluate", *STORES, "--methods", "blend,uniform", "-o", tmp_path / "scores.csv"
    )
    written = parse_rows((tmp_path / "scores.csv").read_text())
    methods = [(row["series"], row["name"]) for row in written if row["hindsight"] == "false"]
    figures = ["mean_loss", "cumulative_loss", "regret", "switching_regret", "changes"]
    assert list(written[0]) == ["series", "name", "hindsight", "rounds", *figures]
    assert len(set(methods)) == len(methods) == 6
    assert process.stdout == "" and "Gain of blend" in process.stderr
    assert run_recexp("evaluate", LOSSES, "-q", "-o", tmp_path / "all.json").stderr == ""
    assert json.loads((tmp_path / "all.json").read_text())["rounds"] == 600


def test_the_papers_tuning_takes_its_range_and_horizon_from_the_log():
    text = format_loss_table(make_switching_losses(100, 3, 2) * 7 - 2)
    paper = run_merge_summary(
        "--tuning", "paper", "--horizon", 100, "--loss-range", -2, 5, stdin=text
    )
    assert_same_metrics(
        get_scores(run_evaluate("--with-paper", stdin=text))["recursive-paper"], paper
    )


def test_a_live_learner_has_its_own_baseline_and_no_regimes():
    result = run_evaluate(SAMPLES / "labels.csv", "--target", "label", "--learner", "logistic")
    assert set(get_scores(result)) == MERGERS | {"last-target"}
    assert result["segments"] == []


def test_copies_that_ran_elsewhere_are_merged_only_by_their_own_merger():
    flags, text = ("--copies", "--horizon", 16), format_loss_table(make_switching_losses(16, 5, 2))
    result = run_evaluate(*flags, stdin=text)
    assert {method["name"] for method in result["methods"]} == {"recursive"} | BASELINES
    assert_same_metrics(get_scores(result)["recursive"], run_merge_summary(*flags, stdin=text))


@pytest.mark.parametrize(
    "flags",
    [
        "--methods best",
        "--methods uniform --merger blend",
        "--period 5 --methods uniform",
        "--with-paper --methods uniform",
        "--with-paper --tuning paper",
        "--loss-range 0 1",
        "--json --to csv",
        "--plot out.gif",
        "--report out.txt",
    ],
)
def test_flags_that_cannot_take_effect_are_rejected(flags):
    assert flags.split()[0] in run_recexp("evaluate", LOSSES, *flags.split(), status=2).stderr


@pytest.mark.parametrize("text", ["y,a,b\n", "y,a,b\n,1,2\n"])
def test_a_log_with_nothing_to_score_is_an_error(text):
    process = run_recexp("evaluate", "--target", "y", stdin=text, status=1)
    assert "nothing to evaluate" in process.stderr and process.stdout == ""


def run_benchmark(name, *args):
    command = [sys.executable, ROOT / "benchmarks" / name, *args]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.strip("| ").split(" | ") for line in lines if line.startswith("| ")]


def test_the_claims_benchmark_finds_linear_regret_only_without_restarts():
    lines = run_benchmark("claims.py", "--longest", "12", "--seeds", "1")
    growth = {line[0]: float(line[6]) for line in lines[:9] if line[1] == "adaptive"}
    assert growth["`recursive`"] < 0.8 < growth["`none`"]


def test_the_peers_benchmark_divides_by_the_mean_and_by_the_best_rule(tmp_path):
    (tmp_path / "losses").mkdir()
    (tmp_path / "losses" / "flat.csv").write_text("a,b\n2,2\n2,2\n")
    (tmp_path / "off.csv").write_text("y,a,b\n1,3,3\n")
    header = "file,flags,best_expert,opera_mlpol,opera_fs,ridge,mean\n"
    (tmp_path / "peers.csv").write_text(header + "losses/flat.csv,,0.5,4,1,,\n")
    (tmp_path / "rivals.csv").write_text(header + "off.csv,--target y,0.5,8,,1,2\n")
    ratios = {line[0]: line[1:] for line in run_benchmark("peers.py", tmp_path)}
    assert ratios["`off`"] == ["2.000"] * 5 + ["4.000", "0.500"]
    assert ratios["`flat`"] == ["2.000"] * 8


def test_empty_cells_are_reported():
    text = "a,b,c\n.5,.6,.1\n" + ".5,.6,\n" * 3
    assert run_evaluate(stdin=text)["asleep"] == {"c": 3}
    assert "Empty cells: c 3." in " ".join(
        run_recexp("evaluate", "--all", stdin=text).stdout.split()
    )
    stderr = run_recexp("merge", "-o", "/dev/null", stdin=text).stderr
    assert "best expert (a)" in stderr and "stopped: c" in stderr
    stderr = run_recexp("merge", "-o", "/dev/null", stdin=text + ".5,.6,.1\n").stderr
    assert "(c, awake in 2)" in stderr


@pytest.mark.parametrize("flags", [(), ("--index", "step")])
def test_a_log_with_the_newest_row_first_is_sorted(flags):
    losses = make_switching_losses(40, 2, 2)
    forward, backward = (
        run_evaluate(
            *flags, stdin=format_csv(step=range(40)[::way], a=losses[::way, 0], b=losses[::way, 1])
        )
        for way in (1, -1)
    )
    assert "--sort" in backward["arguments"] and backward["verdict"] == forward["verdict"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("evaluate --merger blend", "--methods chooses"),
        ("evaluate --pick best --seed 3", "--seed has no effect"),
        ("evaluate --target a --learner mean --seed 3", "choose the action"),
        ("merge --merger none --tuning paper", "no rates to set"),
        ("merge --target a --learner mean --merger none --pick best", "runs alone"),
    ],
)
def test_a_flag_with_no_effect_is_reported(flags, message):
    assert message in run_recexp(*flags.split(), stdin="a,b\n1,0\n").stderr
