"""The scores of quantiles, intervals and classes, against their definitions."""

from statistics import NormalDist

import numpy as np
import pytest
from evaluation_support import get_scores, make_forecasts, make_quantile_forecasts

from recexp_cli import evaluate, merge


def compute_interval_score(lower, upper, y, alpha):
    return upper - lower + 2 / alpha * ((lower - y) * (y < lower) + (y - upper) * (y > upper))


def compute_weighted_interval_score(quantiles, y):
    """As Bracher and others define it: from the median and two intervals."""
    total = 0.5 * np.abs(y - quantiles(0.5))
    for alpha, low, high in ((0.5, 0.25, 0.75), (0.1, 0.05, 0.95)):
        total = total + alpha / 2 * compute_interval_score(
            quantiles(low), quantiles(high), y, alpha
        )
    return np.mean(total / 2.5)


def test_methods_and_models_get_pinball_loss_wis_and_coverage():
    log = make_quantile_forecasts()
    y, result = log["y"], evaluate(log, target="y", quantiles=True)
    rows = merge(log, target="y", quantiles=True).to_pandas()
    models = {score["name"]: score for score in result["experts"]}
    assert result["loss"] == "pinball"
    assert list(models) == ["honest", "bold", "timid"] and result["best_expert"] == "honest"
    for score, quantiles in (
        (get_scores(result)["recursive"], lambda level: rows[f"q{level}"].to_numpy()),
        (models["bold"], lambda level: log[f"bold_q{level}"]),
    ):
        assert score["wis"] == pytest.approx(compute_weighted_interval_score(quantiles, y))
        assert score["pinball"] == pytest.approx(score["mean_loss"])
        assert score["coverage_90"] == np.mean((quantiles(0.05) <= y) & (y <= quantiles(0.95)))
    chance = 2 * NormalDist().cdf(0.5 * NormalDist().inv_cdf(0.95)) - 1
    assert models["bold"]["coverage_90"] == pytest.approx(chance, abs=0.06)


def test_a_model_that_skips_the_hard_rounds_is_judged_on_those_that_it_forecast():
    log = make_quantile_forecasts()
    hard = np.arange(len(log["y"])) % 2 == 0
    log = {name: np.where(hard, 20 * values, values) for name, values in log.items()}
    log |= {name: np.where(hard, np.nan, log[name]) for name in log if name.startswith("timid")}
    first, *_, last = evaluate(log, target="y", quantiles=True)["experts"]
    assert (first["name"], last["name"], last["rounds"]) == ("honest", "timid", hard.sum())
    assert last["mean_loss"] < first["mean_loss"]


def test_intervals_get_coverage_width_and_interval_score():
    log, flags = make_forecasts(), {"target": "y", "interval": (50, 90)}
    score = get_scores(evaluate(log, **flags))["recursive"]
    rows = merge(log, **flags).to_pandas().assign(y=log["y"]).dropna(subset="lower_90")
    assert len(rows) < len(log["y"])
    for percent in (50, 90):
        lower, upper = rows[f"lower_{percent}"], rows[f"upper_{percent}"]
        expected = compute_interval_score(lower, upper, rows.y, 1 - percent / 100).mean()
        assert score[f"interval_score_{percent}"] == pytest.approx(expected)
        assert score[f"width_{percent}"] == pytest.approx((upper - lower).mean())
        assert score[f"coverage_{percent}"] == pytest.approx(rows.y.between(lower, upper).mean())


def test_class_probabilities_get_log_loss_accuracy_and_the_brier_score():
    log = {"y": ["win", "win", "lose", "win"]}
    for name, chance in (("sure", 0.9), ("wary", 0.3)):
        log |= {f"{name}_win": [chance] * 4, f"{name}_lose": [1 - chance] * 4}
    result = evaluate(log, target="y", classes=True)
    uniform, sure = get_scores(result)["uniform"], result["experts"][0]
    assert uniform["mean_loss"] == pytest.approx(-np.log([0.6, 0.6, 0.4, 0.6]).mean())
    assert (uniform["accuracy"], sure["name"], sure["accuracy"]) == (0.75, "sure", 0.75)
    assert sure["brier"] == pytest.approx((3 * 0.02 + 1.62) / 4)
    assert "median" not in get_scores(result)


def test_votes_are_scored_by_their_errors():
    log = {"y": list("xyzxyz"), "good": list("xyzxyx"), "poor": list("xxxxxx")}
    result = evaluate(log, target="y", classes=True)
    assert [score["mean_loss"] for score in result["experts"]] == pytest.approx([1 / 6, 4 / 6])
    # The two agree and are right twice, agree and are wrong once, and split three times.
    assert get_scores(result)["uniform"]["brier"] == pytest.approx((2 + 3 * 0.5) / 6)
