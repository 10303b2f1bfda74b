"""Which training run is best, in the results, the verdict and the pictures."""

import json
import math

import numpy as np
import pytest
from support import SAMPLES, run_recexp

EPOCHS = np.arange(30)


def write_run_logs(directory, metric="val_loss", **curves):
    for name, values in curves.items():
        steps = values if isinstance(values, dict) else dict(enumerate(values))
        rows = "".join(f"{step},{value}\n" for step, value in steps.items())
        (directory / f"{name}.csv").write_text(f"epoch,{metric}\n{rows}")
    return [directory / f"{name}.csv" for name in curves]


def evaluate_runs(*arguments):
    return json.loads(run_recexp("evaluate", *arguments, "--methods", "none", "--json").stdout)


def get_verdict_text(*arguments):
    return " ".join(run_recexp("evaluate", *arguments).stdout.split())


def test_the_verdict_answers_in_order(tmp_path):
    files = write_run_logs(
        tmp_path,
        short=np.linspace(0.5, 0.05, 10),
        chance=[2.3] * 30,
        late=3 - EPOCHS / 16,
        dead=[0.9, 0.01, math.nan],
    )
    result, text = evaluate_runs(*files), get_verdict_text(*files, "--all")
    assert result["best_run"] == {"expert": "short", "value": 0.05, "labels": {"epoch": "9"}}
    bests = {
        expert["name"]: (expert["best_value"], expert["best_labels"])
        for expert in result["experts"]
    }
    assert bests["dead"] == (0.01, {"epoch": "1"}) and bests["chance"] == (2.3, {"epoch": "0"})
    assert (result["leader"]["expert"], result["stopped"]) == ("late", ["short", "dead"])
    answers = [
        "Keep short, with val_loss 0.10000.",
        "Best single value: short reached 0.050000 at epoch 9.",
        "At epoch 9, the last that they share: short 0.050000, chance 2.3000, late 2.4375.",
        "late leads, and has since epoch 12.",
        "Diverged, and so not counted: dead (after epoch 1).",
        "Ended early, and still counted: short (after epoch 9).",
        "Methods, best first",
    ]
    assert sorted(answers, key=text.index) == answers and "recexp merge" not in text


def test_a_run_that_overfits_is_judged_at_its_best(tmp_path):
    result = evaluate_runs(
        *write_run_logs(
            tmp_path, wide=0.2 + (EPOCHS - 10) ** 2 / 200, narrow=0.4 + 1 / (EPOCHS + 1)
        )
    )
    assert (result["best_run"]["expert"], result["best_run"]["value"]) == ("wide", 0.2)
    assert result["verdict"]["expert"] == "wide"
    assert result["leader"]["expert"] == "narrow" and not result["warnings"]


def test_a_score_keeps_its_sign(tmp_path):
    files = write_run_logs(tmp_path, "x", a=[-5, -3, -4], b=[-9, -6, -1])
    assert evaluate_runs(*files, "--gains")["best_run"] == {
        "expert": "b",
        "value": -1,
        "labels": {"epoch": "2"},
    }


def test_no_run_is_best_if_all_diverged(tmp_path):
    files = write_run_logs(tmp_path, a=[1, math.nan], b=[2, 1, math.inf])
    assert evaluate_runs(*files)["best_run"] is None and "every one diverged" in get_verdict_text(
        *files
    )


def test_runs_that_log_at_steps_of_their_own(tmp_path):
    files = write_run_logs(
        tmp_path,
        a={10 * step: 9 - step for step in range(9)},
        b={10 * step + 3: 20 - step for step in range(20)},
    )
    assert (
        "By epoch 80, where the shortest ends, their latest values were: a 1.0000, b 13.000"
        in get_verdict_text(*files)
    )


def test_a_single_outlying_value_does_not_win(tmp_path):
    result = evaluate_runs(
        *write_run_logs(tmp_path, lucky=[5] * 50 + [0] + [5] * 49, steady=[1] * 100)
    )
    assert (result["best_run"]["expert"], result["verdict"]["expert"]) == ("lucky", "steady")


def test_losses_in_service_are_still_followed(tmp_path):
    early, late = ([loss] * 40 + [1 - loss] * 40 for loss in (0, 1))
    assert "recexp merge" in get_verdict_text(*write_run_logs(tmp_path, early=early, late=late))
    assert "best_run" not in evaluate_runs(SAMPLES / "losses.csv")


def test_a_plain_table_of_learning_curves(tmp_path):
    rows = (
        f"{step},{0.5 + math.exp(-step / 3)},{0.2 + math.exp(-step / 9)}\n" for step in range(40)
    )
    (tmp_path / "log.csv").write_text("step,fast,slow\n" + "".join(rows))
    assert evaluate_runs(tmp_path / "log.csv")["best_run"]["expert"] == "slow"
    numbered = (f"{step + 1},{10 * step},{1 / (step + 1)},2.3\n" for step in range(20))
    (tmp_path / "r.csv").write_text('"",step,good,stuck\n' + "".join(numbered))
    assert "good reached 0.050000 at step 190." in get_verdict_text(tmp_path / "r.csv")


def test_long_names_can_be_told_apart(tmp_path):
    names = [f"sweep_of_the_small_model_{rate}_with_warmup_and_decay" for rate in ("lr1", "lr2")]
    files = write_run_logs(tmp_path, **{names[0]: [3, 2], names[1]: [2, 1]})
    text = get_verdict_text(*files, "--plot", tmp_path / "plot.svg")
    assert f"Keep {names[1]}" in text and "…lr2… 1.0000, …lr1… 2.0000" in text
    assert ">…lr2…<" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(("flag", "name"), [("--plot", "plot.svg"), ("--report", "page.html")])
def test_plots_start_with_the_verdict(tmp_path, flag, name):
    run_recexp("evaluate", SAMPLES / "exports/runs", "--columns", "val/loss", flag, tmp_path / name)
    text = (tmp_path / name).read_text()
    assert "Keep large" in text and text.index("Scores in val/loss") < text.index("The runs")
    assert flag == "--report" or "high-lr: diverged" in text


def test_both_ends_are_named_unless_the_direction_is_known(tmp_path):
    level = {"poor": 5 + EPOCHS % 2, "good": 20 + EPOCHS % 3}
    files = write_run_logs(tmp_path, "ertrag", **level)
    assert "If more is better, pass --gains: good reached 22.000 at epoch 2." in get_verdict_text(
        *files
    )
    assert "If more is better" not in get_verdict_text(*files, "--gains")
    assert "Keep good" in get_verdict_text(*write_run_logs(tmp_path, "ep_rew_mean", **level))
    assert "If more is better" not in get_verdict_text(
        *write_run_logs(tmp_path, "val_loss", **level)
    )
    assert "If more is better" not in get_verdict_text(
        *write_run_logs(tmp_path, "x", a=1 / (EPOCHS + 1), b=2 / (EPOCHS + 1))
    )
