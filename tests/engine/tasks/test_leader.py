"""--pick leader, and the leader that the summary and `evaluate` name."""

import shutil

import numpy as np
import pytest
from record_release import RELEASED
from scipy.signal import lfilter
from support import format_csv, parse_rows, run_recexp

from recexp_cli import Merger, RecexpError, evaluate, merge


def make_noise(seed, rounds, correlation=0.0):
    """Return AR(1) noise with mean 10 and variance 1 for four experts."""
    noise = np.random.default_rng(seed).normal(size=(rounds + 500, 4))
    return 10 + lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=0)[500:]


def make_regimes(length, gap=1.0, correlation=0.0):
    """Return losses in which a, b and c each lead for `length` rounds."""
    means = -gap * np.eye(4)[:3].repeat(length, axis=0)
    return make_noise(0, 3 * length, correlation) + means


def name_columns(losses):
    return dict(zip("abcd", losses.T, strict=True))


def get_actions(table, **options):
    return np.array(merge(table, pick="leader", **options)["action"].to_pylist())


def find_changes(actions):
    return np.flatnonzero(actions[1:] != actions[:-1]) + 1


@pytest.mark.parametrize(("correlation", "max_mean_changes"), [(0, 0.5), (0.9, 1), (0.99, 3)])
def test_equal_experts_seldom_change_the_leader(correlation, max_mean_changes):
    tables = (name_columns(make_noise(seed, 10_000, correlation)) for seed in range(10))
    counts = [len(find_changes(get_actions(table, merger="none")[500:])) for table in tables]
    assert np.mean(counts) <= max_mean_changes


@pytest.mark.parametrize(
    ("gap", "correlation", "max_delay"), [(1.0, 0.0, 120), (0.3, 0.0, 1200), (2.0, 0.9, 600)]
)
def test_each_regime_changes_the_leader_once(gap, correlation, max_delay):
    actions = get_actions(name_columns(make_regimes(3000, gap, correlation)))[1500:]
    changes = find_changes(actions)
    assert "".join(actions[[0, *changes]]) == "abc"
    assert all(0 < delay < max_delay for delay in changes - [1500, 4500])


def test_a_small_lasting_advantage_wins_in_the_end():
    losses = make_noise(1, 60_000) - [0, 0, 0.06, 0]
    assert set(get_actions(name_columns(losses), merger="none")[40_000:]) == {"c"}


@pytest.mark.filterwarnings("ignore::recexp_cli.RecexpWarning")
@pytest.mark.parametrize("spike", [1e9, -1e9])
@pytest.mark.parametrize("row", [0, 3, 700])
def test_one_outlier_neither_takes_the_lead_nor_hides_the_next_change(spike, row):
    losses = make_regimes(1000)
    losses[row, 1] += spike
    actions = get_actions(name_columns(losses), columns=list("abcd"))
    assert set(actions[600:1000]) == {"a"} and set(actions[1200:2000]) == {"b"}


def test_units_and_noise_common_to_all_experts_do_not_matter():
    losses = make_regimes(500)
    shifted = 1e-6 * (losses + 100 * make_noise(1, 1500)[:, :1])
    assert (get_actions(name_columns(shifted)) == get_actions(name_columns(losses))).all()


@pytest.mark.parametrize("timing", [{"delay": 7}, {"index": "step", "lag": 7}], ids=str)
def test_a_delay_postpones_each_action_by_its_length(timing):
    losses = name_columns(make_regimes(500))
    forecasts = {name: values + 100 for name, values in losses.items()}
    table = {"step": np.arange(1500), "y": np.zeros(1500), **forecasts}
    options = {"target": "y", "loss": "absolute", "columns": list("abcd")}
    immediate, delayed = get_actions(table, **options), get_actions(table, **options, **timing)
    assert (delayed[9:] == immediate[2:-7]).all()


def test_a_sleeping_leader_is_replaced_only_while_it_sleeps():
    losses = make_noise(0, 2000) - [2, 0, 1, 0]
    is_asleep = np.random.default_rng(0).random(2000) < 0.2
    losses[is_asleep, 0] = np.nan
    assert (get_actions(name_columns(losses)) == np.where(is_asleep, "c", "a"))[500:].all()


def test_the_lead_passes_on_when_the_leader_stops_and_when_a_better_expert_joins():
    losses = make_noise(0, 3000) - [2, 0, 1, 3]
    losses[1000:, 0] = losses[:2000, 3] = np.nan
    actions = get_actions(name_columns(losses))
    assert [set(actions[start + 100 : start + 1000]) for start in (0, 1000, 2000)] == [
        *map(set, "acd")
    ]


def test_experts_that_never_share_a_round_are_compared():
    losses = make_noise(0, 400)[:, :2] - [0, 3]
    losses[1::2, 0] = losses[::2, 1] = np.nan
    merger = Merger(["a", "b"])
    for row in losses:
        merger.step(row)
    assert merger.summary()["leader"] == "b"


def test_each_series_has_its_own_leader_across_a_resumed_run(tmp_path):
    first, second = make_regimes(200, 2), make_regimes(200, 2)[:, ::-1]
    losses = np.stack([first, second], axis=1).reshape(-1, 4)
    resumed = np.concatenate(
        [
            get_actions(name_columns(half) | {"s": ["x", "y"] * 300}, by="s", state=tmp_path / "s")
            for half in np.split(losses, 2)
        ]
    )
    assert (resumed[::2] == get_actions(name_columns(first))).all()
    assert (resumed[1::2] == get_actions(name_columns(second))).all()
    series = Merger.load(tmp_path / "s").summary()["series"]
    assert [series[name]["leader"] for name in "xy"] == ["c", "b"]


@pytest.mark.parametrize(
    "options",
    [{}, {"merger": "auto"}, {"target": "y", "merger": "auto"}, {"target": "y", "interval": 90}],
    ids=str,
)
@pytest.mark.parametrize(("rounds", "expected"), [(1010, "a"), (1200, "b")])
def test_the_action_the_summary_and_evaluate_agree(options, rounds, expected, tmp_path):
    losses = make_regimes(1000)[:rounds]
    losses[-5:, 3] -= 2  # the latest winner, which may be the heaviest
    table = name_columns(losses) | ({"y": np.zeros(rounds)} if "target" in options else {})
    flags = [f"--{name}={value}" for name, value in options.items()]
    flags += ["--pick", "leader", "-o", tmp_path / "out.csv"]
    result = run_recexp("merge", *flags, stdin=format_csv(**table))
    assert parse_rows((tmp_path / "out.csv").read_text())[-1]["action"] == expected
    assert f"leader: {expected}\n" in result.stderr
    evaluation = evaluate(table, target=options.get("target"), methods="recursive")
    assert evaluation["leader"]["expert"] == expected


def test_quantile_models_have_a_leader():
    y = np.random.default_rng(0).normal(size=100)
    table = {"y": y} | {
        f"{name}_q{level}": np.full(100, center + 2 * level - 1)
        for name, center in (("biased", 2), ("good", 0))
        for level in (0.1, 0.9)
    }
    assert set(get_actions(table, target="y", quantiles=True, merger="auto")[30:]) == {"good"}


def test_a_live_learner_has_no_leader():
    with pytest.raises(RecexpError, match=r"--pick leader .* live learner"):
        merge({"y": [1.0]}, target="y", learner="mean", pick="leader")


def test_a_state_with_no_leader_takes_it_from_its_weights_and_not_from_one_row(tmp_path):
    merger = Merger.load(shutil.copy(RELEASED / "default.state", tmp_path))
    weights = merger.weights
    heaviest = max(weights, key=weights.get)
    merger.step({name: float(name == heaviest) for name in weights})
    assert merger.summary()["leader"] == heaviest


def test_a_smooth_curve_can_take_the_lead_after_the_leader_stopped():
    epochs = np.arange(30)
    merger = Merger(["short", "flat", "late"])
    for row in zip(np.where(epochs < 10, 0.1, np.nan), [2.3] * 30, 3 - epochs / 16, strict=True):
        merger.step(row)
    assert merger.summary()["leader"] == "late"
