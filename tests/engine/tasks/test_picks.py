"""--pick sticky and --switch-cost."""

import json

import numpy as np
import pytest
from support import format_csv, get_weights, make_switching_losses, parse_rows, run_recexp

from recexp_cli import Merger, RecexpError, merge

STATEFUL_OPTIONS = [{"pick": "sticky"}, {"switch_cost": 1.0}]


def name_columns(losses):
    return dict(zip("abcdef", losses.T, strict=False))


def get_actions(table, **options):
    return np.array(merge(table, **options)["action"].to_pylist())


def count_switches(picked):
    return int((picked[1:] != picked[:-1]).sum())


def make_sleeping_losses(rounds):
    losses = make_switching_losses(rounds, 4, 3)
    losses[:, 1:][np.random.default_rng(1).random((rounds, 3)) < 0.1] = np.nan
    return losses


def test_a_sticky_action_is_distributed_as_the_weights_with_minimal_switches():
    table = name_columns(make_sleeping_losses(30))
    weights = get_weights(merge(table))
    picked = np.array([get_actions(table, pick="sticky", seed=seed) for seed in range(600)])
    shares = np.stack([(picked == name).mean(axis=0) for name in table], axis=1)
    assert (np.abs(shares - weights) <= 4 * np.sqrt(weights * (1 - weights) / 600) + 0.002).all()
    movement = np.abs(np.diff(weights, axis=0)).sum() / 2
    assert np.mean([count_switches(sequence) for sequence in picked]) == pytest.approx(
        movement, rel=0.05
    )


def test_a_live_learner_s_copies_are_picked_stickily():
    merger = Merger(target="y", learner="mean", pick="sticky")
    targets = np.random.default_rng(0).normal(size=1500) + np.arange(1500) // 300
    weights = np.array([list(merger.step(target=y).weights.values()) for y in targets])
    movement = np.abs(np.diff(weights, axis=0)).sum() / 2
    assert merger.summary()["switches"] == pytest.approx(movement, rel=0.3)
    assert movement < 0.5 * (1 - (weights[1:] * weights[:-1]).sum(axis=1)).sum()


@pytest.mark.parametrize("options", STATEFUL_OPTIONS)
@pytest.mark.parametrize("merger", ["recursive", "auto"])
def test_only_the_action_changes_and_a_sleeper_is_never_picked(options, merger):
    table = name_columns(make_sleeping_losses(400))
    plain, sticky = merge(table, merger=merger), merge(table, merger=merger, **options)
    shared = ["action", "action_loss"]
    assert sticky.drop_columns(shared).equals(plain.drop_columns(shared))
    expected = [table[name][index] for index, name in enumerate(sticky["action"].to_pylist())]
    assert sticky["action_loss"].to_pylist() == expected


@pytest.mark.parametrize("options", STATEFUL_OPTIONS)
def test_saving_and_asking_for_the_weights_disturb_nothing(options, tmp_path):
    losses = make_sleeping_losses(120)
    merger, picked = Merger(list("abcd"), **options), []
    for index, row in enumerate(losses):
        picked.append(merger.step(row).action)
        merger.summary()
        if index % 25 == 24:
            merger.save(tmp_path / "state")
            merger = Merger.load(tmp_path / "state", **options)
    assert picked == get_actions(name_columns(losses), **options).tolist()
    assert merger.summary()["switches"] == count_switches(np.array(picked))


@pytest.mark.parametrize("options", STATEFUL_OPTIONS)
def test_each_series_holds_its_own_action(options):
    losses = make_switching_losses(400, 4, 5)
    together = get_actions(name_columns(losses) | {"shop": ["x", "y"] * 200}, by="shop", **options)
    assert together[1::2].tolist() == get_actions(name_columns(losses[1::2]), **options).tolist()


@pytest.mark.parametrize("flags", [["--pick", "sticky"], ["--switch-cost", 1]])
def test_next_announces_the_same_actions_and_counts_them(flags, tmp_path):
    table = name_columns(make_switching_losses(200, 4, 5))
    result = run_recexp(
        "merge", "--next", *flags, "--summary", tmp_path / "s.json", stdin=format_csv(**table)
    )
    picked = np.array([row["action"] for row in parse_rows(result.stdout)])
    options = STATEFUL_OPTIONS[flags[0] == "--switch-cost"]
    assert picked[:-1].tolist() == get_actions(table, **options).tolist()
    assert json.loads((tmp_path / "s.json").read_text())["switches"] == count_switches(picked)


def test_a_switch_waits_until_staying_has_cost_three_of_them():
    table = {"a": [0] * 20 + [1] * 20, "b": [1] * 20 + [0] * 20}
    assert "".join(get_actions(table, switch_cost=2)) == "a" * 27 + "b" * 13


@pytest.mark.parametrize("cost", [0.5, 5, 30])
def test_allowing_for_the_cost_beats_ignoring_it_and_never_moving(cost):
    losses = make_switching_losses(6000, 6, 6)

    def compute_total_cost(**options):
        picked = merge(losses, **options)
        paid = cost * count_switches(np.array(picked["action"].to_pylist()))
        return picked["action_loss"].to_numpy().sum() + paid

    total = compute_total_cost(switch_cost=cost)
    assert total < min(compute_total_cost(pick="draw"), losses.sum(axis=0).min())
    # With warm restarts a sticky draw seldom moves, so it wins where a wait of three costs is long.
    assert (total < compute_total_cost(pick="sticky")) == (cost < 30)


def test_an_expert_that_auto_sets_aside_is_not_held():
    y = np.random.default_rng(0).normal(size=200)
    table = {"y": y, "a": y + np.where(np.arange(200) < 100, 0.1, 1e6), "b": y + 1, "c": y - 1.5}
    assert (
        "a"
        not in get_actions(table, target="y", columns=list("abc"), merger="auto", switch_cost=5)[
            110:
        ]
    )


@pytest.mark.parametrize("timing", [{"delay": 5}, {"block": 6}])
def test_a_costly_pick_uses_no_outcome_early(timing):
    changed = {"a": [0] * 30 + [1000] * 30, "b": [1] * 60}
    actions = get_actions(changed, columns=["a", "b"], switch_cost=1, **timing)
    assert "b" not in actions[:36] and actions[-1] == "b"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switch_cost": -1}, "0 or more"),
        ({"switch_cost": float("nan")}, "finite"),
        ({"switch_cost": 1, "learner": "mean", "target": "a"}, "live learner"),
    ],
)
def test_a_bad_switch_cost_is_explained(options, message):
    with pytest.raises(RecexpError, match=message):
        merge({"a": [1], "b": [2]}, **options)
