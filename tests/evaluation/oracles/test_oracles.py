"""The hindsight oracles against brute force, and the choice of the number of regimes."""

import itertools
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

from recexp_cli import evaluate
from recexp_cli.evaluation.oracles import fixed_blend, sequences
from recexp_cli.evaluation.oracles.fixed_blend import BlendProblem
from recexp_cli.evaluation.oracles.regimes import find_regimes
from recexp_cli.evaluation.oracles.sequences import find_best_sequence
from recexp_cli.evaluation.oracles.simplex import NearestPoint
from recexp_cli.evaluation.oracles.viterbi import Viterbi


def compute_path_loss(losses, path):
    return losses[np.arange(len(losses)), path].sum()


def find_switch_rounds(path):
    return np.flatnonzero(np.diff(path)) + 1


def make_full_ends(losses):
    return np.full(losses.shape[1], len(losses))


def find_best_blend(forecasts, targets, table):
    blends = BlendProblem(
        forecasts, targets, np.zeros(len(targets), dtype=int), table, np.ones(len(targets))
    )
    single = table(forecasts, targets).sum(axis=0).argmin(keepdims=True)
    weights = blends.optimize_weights(np.ones((1, forecasts.shape[1]), dtype=bool), single)
    return weights[0], blends.compute_total_losses(weights)[0]


def make_small_table(seed):
    random = np.random.default_rng(seed)
    shape = (random.integers(1, 9), random.integers(1, 4))
    return random.normal(size=shape) if seed % 2 else random.integers(0, 2, shape).astype(float)


def enumerate_paths(losses, ends=None):
    rounds, experts = losses.shape
    paths = np.array(list(itertools.product(range(experts), repeat=rounds)))
    if ends is not None:
        paths = paths[(np.arange(rounds) < ends[paths]).all(axis=1)]
    return losses[np.arange(rounds), paths].sum(axis=1), (np.diff(paths) != 0).sum(axis=1)


@pytest.mark.parametrize("seed", range(40))
def test_best_sequence_is_brute_force_with_no_needless_switch(seed):
    losses = make_small_table(seed)
    totals, switches = enumerate_paths(losses)
    for limit in range(len(losses) + 1):
        least = totals[switches <= limit].min()
        path = find_best_sequence(losses, limit)
        assert compute_path_loss(losses, path) == pytest.approx(least)
        assert len(find_switch_rounds(path)) == switches[totals <= least + 1e-9].min()


@pytest.mark.parametrize("seed", range(40))
def test_priced_sequence_is_brute_force(seed):
    losses = make_small_table(seed)
    ends = make_full_ends(losses)
    ends[1:] -= seed % 3
    totals, switches = enumerate_paths(losses, ends)
    paths = Viterbi(losses, ends)
    for price in (0.01, 0.5, 1, 2, 100):
        paths.find_path(price)
        assert paths.switches == len(find_switch_rounds(paths.path))
        assert paths.loss == pytest.approx(compute_path_loss(losses, paths.path))
        assert paths.loss + price * paths.switches == pytest.approx(
            (totals + price * switches).min()
        )


def test_both_searches_agree_across_blocks_and_checkpoints(monkeypatch):
    monkeypatch.setattr(sequences, "CHUNK_CELLS", 1000)
    losses = np.random.default_rng(0).normal(size=(1100, 5))
    best, _, gains = find_regimes(losses, make_full_ends(losses))
    assert max(gains) > 100
    for switches, gain in gains.items():
        exact = compute_path_loss(losses, find_best_sequence(losses, switches))
        assert losses[:, best].sum() - gain == pytest.approx(exact)


def test_a_huge_loss_does_not_blur_later_rounds():
    losses = np.array([[0, 1e50]] + [[0, 1]] * 5 + [[1, 0]] * 5)
    assert find_switch_rounds(find_best_sequence(losses, 1)).tolist() == [6]


NOISES = {
    "binary": lambda random, lead: (random.random(lead.shape) < 0.5 - 0.2 * lead).astype(float),
    "gaussian": lambda random, lead: random.normal(size=lead.shape) - 0.5 * lead,
    "heavy tails": lambda random, lead: random.standard_t(3, lead.shape) - lead,
    "none": lambda random, lead: -lead,
}


def find_regime_path(losses):
    return find_regimes(losses, make_full_ends(losses))[1]


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("experts", [2, 10])
def test_six_clear_regimes_are_six_and_a_steady_leader_is_one(noise, experts):
    random = np.random.default_rng(experts)
    leaders = np.arange(6) % experts
    path = find_regime_path(NOISES[noise](random, np.eye(experts)[leaders.repeat(1000)]))
    assert path[[0, *find_switch_rounds(path)]].tolist() == leaders.tolist()
    assert np.abs(find_switch_rounds(path) - np.arange(1, 6) * 1000).max() < 100
    steady = find_regime_path(NOISES[noise](random, np.eye(experts)[np.ones(6000, dtype=int)]))
    assert set(steady) == {1}


@pytest.mark.parametrize("noise", NOISES)
def test_equal_experts_are_one_regime(noise):
    assert (
        len(set(find_regime_path(NOISES[noise](np.random.default_rng(0), np.zeros((5000, 10))))))
        == 1
    )


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e6)])
def test_regimes_ignore_scale_and_offset(scale, offset):
    losses = NOISES["gaussian"](np.random.default_rng(0), np.eye(3).repeat(500, axis=0))
    assert find_regime_path(losses * scale + offset).tolist() == find_regime_path(losses).tolist()


LOSSES = {
    "squared": lambda p, y: (p - y[:, None]) ** 2,
    "absolute": lambda p, y: np.abs(p - y[:, None]),
    "pinball": lambda p, y: np.maximum(0.9 * (y[:, None] - p), 0.1 * (p - y[:, None])),
    "log": lambda p, y: -np.log(np.clip(np.where(y[:, None] == 1, p, 1 - p), 1e-15, 1)),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(4))
def test_no_blend_on_a_grid_beats_the_best_blend(loss, seed):
    random = np.random.default_rng(seed)
    targets = random.integers(0, 2, 300).astype(float)
    forecasts = 2 * targets[:, None] - 1 + random.normal([1, -1, 0], [1, 2, 3], (300, 3))
    if loss == "log":
        forecasts = 1 / (1 + np.exp(-forecasts))
    grid = np.array([(a, b, 60 - a - b) for a in range(61) for b in range(61 - a)]) / 60
    weights, total = find_best_blend(forecasts, targets, LOSSES[loss])
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert total == pytest.approx(LOSSES[loss](forecasts @ weights[:, None], targets).sum())
    assert total <= LOSSES[loss](forecasts @ grid.T, targets).sum(axis=0).min() * (1 + 1e-4)


def test_the_blend_is_found_among_twins_and_a_wild_forecast():
    targets = np.random.default_rng(0).normal(size=50)
    forecasts = targets[:, None] + np.array([1, 1, -3, 1e9])
    _, total = find_best_blend(forecasts, targets, LOSSES["squared"])
    assert total == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_series_searched_together_get_the_blends_that_they_get_alone(loss):
    random = np.random.default_rng(0)
    series = np.repeat([0, 1, 3, 4], [1, 40, 3, 200])
    forecasts, targets = random.normal(size=(244, 4)), random.normal(size=244)
    allowed = np.arange(4) != np.array([9, 9, 9, 9, 2])[:, None]
    blends = BlendProblem(forecasts, targets, series, LOSSES[loss], np.ones(len(series)))
    weights = blends.optimize_weights(allowed, np.zeros(5, dtype=int))
    assert weights[4, 2] == 0
    for series_code in set(series):
        selected = (
            forecasts[series == series_code][:, allowed[series_code]],
            targets[series == series_code],
        )
        least = find_best_blend(*selected, LOSSES[loss])[1]
        assert blends.compute_total_losses(weights)[series_code] == pytest.approx(
            least, rel=1e-6, abs=1e-12
        )


def test_the_source_alone_gives_the_compiled_answers():
    directory = Path(sequences.__file__).parent
    losses = np.random.default_rng(0).normal(size=(1200, 6))
    results = []
    source = run_path(str(directory / "viterbi.py")) | run_path(str(directory / "simplex.py"))
    for viterbi, nearest in ((Viterbi, NearestPoint), (source["Viterbi"], source["NearestPoint"])):
        paths = viterbi(losses, make_full_ends(losses))
        paths.find_path(3.0)
        weights = nearest(6).solve_weights(losses[:4].T @ losses[:4])
        results.append(
            (paths.path.tolist(), paths.loss, paths.compute_noise_penalty(), weights.tolist())
        )
    assert results[0] == results[1]


@pytest.mark.parametrize("rounds", [12, 300])
def test_very_many_experts_have_the_same_best_blend(rounds, monkeypatch):
    random = np.random.default_rng(rounds)
    table = {f"m{k}": random.normal(k % 3 + 1, 1, rounds) for k in range(120)}
    table["y"] = np.zeros(rounds)

    def best_blend():
        oracles = evaluate(table, target="y", methods="uniform")["oracles"]
        return next(
            series_code["mean_loss"] for series_code in oracles if "blend" in series_code["name"]
        )

    at_once = best_blend()
    monkeypatch.setattr(fixed_blend, "_MAX_GRAM_SIZE", 16)
    assert best_blend() == pytest.approx(at_once, rel=1e-7)
