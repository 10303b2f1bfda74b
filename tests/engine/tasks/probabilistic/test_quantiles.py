"""--quantiles: merging quantile forecasts."""

from statistics import NormalDist

import numpy as np
import pytest
from support import get_weights

from recexp_cli import merge

LEVELS = np.array([0.1, 0.5, 0.9])
NORMAL = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
METHODS = [
    *({"merger": name} for name in ("auto", "recursive", "two-level", "parallel", "blend", "none")),
    {"merger": "reset", "period": 200},
    {"learner": "leader"},
    {"learner": "fixed-share", "merger": "none"},
    {"tuning": "paper", "loss_range": (0, 4)},
    {"delay": 3, "block": 2},
]


def make_wide_table(outcomes, forecasts, **extra_columns):
    """Return a table of `outcomes` and `forecasts`, whose axes are round, model and level."""
    columns = {
        f"m{model}_q{level}": forecasts[:, model, index]
        for model in range(forecasts.shape[1])
        for index, level in enumerate(LEVELS)
    }
    return {"y": outcomes, **columns, **extra_columns}


def merge_quantiles(outcomes, forecasts, extra_columns=None, **options):
    table = merge(
        make_wide_table(outcomes, forecasts, **extra_columns or {}),
        target="y",
        quantiles=True,
        **options,
    )
    return table, np.column_stack([table[f"q{level}"] for level in LEVELS])


def compute_pinball_loss(outcomes, quantiles):
    error = outcomes[:, None] - quantiles
    return np.nanmean(np.maximum(LEVELS * error, (LEVELS - 1) * error), axis=1)


def make_three_models(rounds=600, seed=0):
    """Return outcomes and forecasts: model 0 is calibrated, model 1 is biased, and model 2 is too
    wide.
    """
    generator = np.random.default_rng(seed)
    level = generator.normal(0, 10, rounds)
    shapes = np.array([NORMAL, NORMAL + 2, NORMAL * 4])
    return level + generator.normal(size=rounds), level[:, None, None] + shapes


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_method_finds_the_right_model(method):
    outcomes, forecasts = make_three_models()
    table, quantiles = merge_quantiles(outcomes, forecasts, **method)
    np.testing.assert_allclose(table["loss"], compute_pinball_loss(outcomes, quantiles))
    np.testing.assert_allclose(table["prediction"], quantiles[:, 1])
    np.testing.assert_allclose(get_weights(table).sum(axis=1), 1)
    best, mean = (
        compute_pinball_loss(outcomes, quantile_table).sum()
        for quantile_table in (forecasts[:, 0], forecasts.mean(axis=1))
    )
    assert table["regret"][-1].as_py() == pytest.approx(np.sum(table["loss"]) - best)
    assert np.sum(table["loss"]) - best < (0.9 if "tuning" in method else 0.25) * (mean - best)
    if method.get("merger") != "auto":
        np.testing.assert_allclose(
            quantiles, np.einsum("rm,rml->rl", get_weights(table), forecasts)
        )


@pytest.mark.parametrize("merger", ["auto", "recursive"])
def test_gaps_and_crossing_on_input_give_ordered_output(merger):
    generator = np.random.default_rng(1)
    forecasts = np.where(
        generator.random((400, 3, 3)) < 0.4, np.nan, generator.normal(size=(400, 3, 3))
    )
    forecasts[:, 0, 0] = generator.normal(size=400)
    outcomes = generator.normal(size=400)
    table, quantiles = merge_quantiles(outcomes, forecasts, merger=merger)
    assert (np.isnan(quantiles) == np.isnan(forecasts).all(axis=1)).all()
    assert all((np.diff(row[~np.isnan(row)]) >= 0).all() for row in quantiles)
    assert (get_weights(table)[np.isnan(forecasts).all(axis=2)] == 0).all()
    np.testing.assert_allclose(table["loss"], compute_pinball_loss(outcomes, quantiles))


def test_a_missing_level_is_merged_from_those_who_gave_it():
    forecasts = np.array([[[1, np.nan, 9], [3, np.nan, np.nan]]])
    table, quantiles = merge_quantiles(np.array([4.0]), forecasts)
    np.testing.assert_array_equal(quantiles, [[2, np.nan, 9]])
    assert table["prediction"][0].as_py() == 5.5
    assert table["loss"][0].as_py() == pytest.approx((0.1 * 2 + 0.1 * 5) / 2)


def test_auto_starts_from_three_trimmed_means_and_two_plain_ones():
    values = np.array([0.0, 1, 2, 4, 93])
    table, quantiles = merge_quantiles(np.zeros(1), values[None, :, None] + NORMAL, merger="auto")
    trimmed = np.array([0, 0.25, 0.5, 0.25, 0])
    expected = 0.6 * trimmed + 0.4 * 0.2
    np.testing.assert_allclose(get_weights(table)[0], expected)
    np.testing.assert_allclose(quantiles[0], expected @ values + NORMAL)


@pytest.mark.parametrize("models", [4, 5])
def test_the_median_learner_takes_the_median_of_each_level(models):
    forecasts = np.sort(np.random.default_rng(2).normal(size=(20, models, 3)))
    _, quantiles = merge_quantiles(np.zeros(20), forecasts, learner="median", merger="none")
    np.testing.assert_allclose(quantiles, np.median(forecasts, axis=1), atol=1e-6)


def test_auto_learns_to_trim_occasional_outliers():
    generator = np.random.default_rng(3)
    outliers = 1000.0 * (generator.random((300, 9, 1)) < 0.02)
    outcomes, forecasts = generator.normal(size=300), NORMAL + outliers
    table, _ = merge_quantiles(outcomes, forecasts, merger="auto")
    assert np.median(np.asarray(table["loss"])[50:][outliers[50:].any(axis=(1, 2))]) < 0.5


def test_short_series_gain_by_pooling():
    outcomes, forecasts = make_three_models(480)
    sizes = np.tile(10.0 ** np.linspace(-3, 3, 80), 6)
    keys = {"s": np.tile(np.arange(80), 6).astype(str), "t": np.repeat(np.arange(6), 80)}
    options = {"merger": "auto", "by": "s", "index": "t"}
    scaled = outcomes * sizes, forecasts * sizes[:, None, None], keys
    alone, together = (merge_quantiles(*scaled, **options, pool=pool)[0] for pool in (False, True))
    np.testing.assert_array_equal(get_weights(together)[:80], get_weights(alone)[:80])
    assert get_weights(together)[80:, 0].mean() > get_weights(alone)[80:, 0].mean() + 0.05
    assert np.mean(together["loss"] / sizes) < np.mean(alone["loss"] / sizes)


@pytest.mark.parametrize(("noise", "min_ratio", "max_ratio"), [(3.0, 1.2, 1.26), (0.2, 0.99, 1.01)])
def test_a_pool_widens_quantiles_only_if_they_are_too_narrow(noise, min_ratio, max_ratio):
    """The models' 80% intervals have half-widths of 0.5, 1 and 2."""
    shop, day = np.divmod(np.arange(600), 30)
    table = {"shop": shop, "day": day, "y": np.random.default_rng(0).normal(0, noise, 600)}
    for name, half_width in (("a", 0.5), ("b", 1.0), ("c", 2.0)):
        table |= {f"{name}_q{q}": np.full(600, half_width * k) for q, k in ((0.1, -1), (0.9, 1))}
    flags = {"target": "y", "quantiles": True, "by": "shop", "index": "day", "merger": "auto"}
    rows = merge(table, pool=True, **flags).to_pandas()
    weighted = 0.5 * rows.w_a + rows.w_b + 2 * rows.w_c
    assert rows["q0.9"].max() <= 2 + 1e-12 and np.allclose(rows.prediction, 0)
    expected = np.minimum(weighted * min_ratio, 2), np.minimum(weighted * max_ratio, 2)
    assert rows["q0.9"].between(expected[0] - 1e-9, expected[1] + 1e-9)[day >= 10].all()


def test_auto_masks_an_outlier_model_and_still_scores_it():
    y = np.random.default_rng(0).normal(100, 1, 40)
    centres = {"a": 99.5, "b": 100, "c": 100.5, "d": 100.2, "wild": 1e11}
    table = {
        f"{name}_q{level}": np.full(40, centre + half_width)
        for name, centre in centres.items()
        for level, half_width in zip(LEVELS, NORMAL, strict=True)
    }
    rows = merge(table | {"y": y}, target="y", quantiles=True, merger="auto").to_pandas()
    assert rows.loss.max() < 2 and (rows.w_wild == 0).all()
    assert np.isfinite(rows.action_loss).all()
