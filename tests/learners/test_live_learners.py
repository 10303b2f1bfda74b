"""The built-in learners that predict from features."""

import numpy as np
import pytest
from support import SAMPLES, format_csv, get_weights, parse_column, parse_rows, run_recexp

from recexp_cli import merge


def make_drifting_table(rounds=3000, regimes=10):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(rounds, 2))
    slopes = generator.normal(size=(regimes, 2)).repeat(rounds // regimes, axis=0)
    y = (x * slopes).sum(axis=1) + 0.1 * generator.normal(size=rounds)
    return {"y": y, "u": x[:, 0], "v": x[:, 1]}


def compute_mean_loss(table, **options):
    return merge(table, target="y", **options)["loss"].to_numpy().mean()


def test_mean_is_the_running_mean():
    merged = merge({"y": [4.0, 2.0, 9.0, 0.0]}, target="y", learner="mean", merger="none")
    assert merged["prediction"].to_pylist() == [0, 4, 3, 5]


def test_ridge_equals_the_batch_solution():
    table = make_drifting_table(200, 1)
    x = np.column_stack([np.ones(200), table["u"], table["v"]])
    penalty = np.diag(0.1 * (x[1] - x[0]) ** 2)
    solution = np.linalg.solve(x[:-1].T @ x[:-1] + penalty, x[:-1].T @ table["y"][:-1])
    merged = merge(table, target="y", learner="ridge", merger="none")
    assert merged["prediction"][-1].as_py() == pytest.approx(x[-1] @ solution, rel=1e-9)


@pytest.mark.parametrize("merger", ["recursive", "two-level", "parallel", "blend"])
@pytest.mark.parametrize(("learner", "at_most"), [("ridge", 0.1), ("ogd", 0.85)])
def test_a_merged_regressor_follows_drift(learner, at_most, merger):
    """Gradient descent gains less, because it already follows drift slowly."""
    table = make_drifting_table()
    merged = merge(table, target="y", learner=learner, merger=merger)
    alone = merge(table, target="y", learner=learner, merger="none")
    totals = [result["cumulative_loss"][-1].as_py() for result in (merged, alone)]
    assert totals[0] < at_most * totals[1]
    assert merged["regret"][-1].as_py() == pytest.approx(totals[0] - totals[1])
    np.testing.assert_allclose(get_weights(merged).sum(axis=1), 1)


@pytest.mark.parametrize("learner", ["ridge", "ogd"])
def test_regressors_ignore_units(learner):
    table = make_drifting_table(300, 3)
    raw = {"y": 1e3 * table["y"] + 5e4, "u": 1e6 * table["u"] + 3e7, "v": 1e-6 * table["v"]}
    # Without a merger, since the guess of 0 in the first round is the same in any units.
    plain, moved = (
        merge(rows, target="y", learner=learner, merger="none")["prediction"].to_numpy()[1:]
        for rows in (table, raw)
    )
    np.testing.assert_allclose((moved - 5e4) / 1e3, plain, atol=1e-6)


@pytest.mark.parametrize("learner", ["ridge", "ogd"])
def test_degenerate_features_do_not_increase_the_loss(learner):
    table = make_drifting_table(2000, 1)
    clean = compute_mean_loss(table, learner=learner)
    rare = (np.arange(2000) % 700 == 699) * 1.0
    waking = np.where(np.arange(2000) < 50, 1e-9, 1e6) * np.sin(np.arange(2000))
    gaps = np.where(np.arange(2000) % 3, np.cos(np.arange(2000)), np.nan)
    extra = {
        "fixed": 0 * rare + 7,
        "twin": table["u"],
        "rare": rare,
        "waking": waking,
        "gaps": gaps,
    }
    assert compute_mean_loss(table | extra, learner=learner) < 2 * clean


@pytest.mark.parametrize("learner", ["ridge", "ogd"])
def test_the_loss_recovers_from_an_outlier_in_a_feature(learner):
    table = make_drifting_table(8000, 20)
    glitched = table | {"u": np.where(np.arange(8000) == 500, 1e6, table["u"])}
    clean, after = (
        merge(rows, target="y", learner=learner)["loss"].to_numpy() for rows in (table, glitched)
    )
    # The learner recovers by round 4,000. The nodes' learned priors take longer.
    assert after[4000:].mean() < 1.5 * clean[4000:].mean()
    assert after[7000:].mean() < 1.2 * clean[7000:].mean()


def test_kt_gives_the_textbook_probabilities():
    flags = ["merge", "--target", "y", "--learner", "kt", "--merger", "none"]
    bits = run_recexp(*flags, stdin="y\n1\n1\n0\n1\n").stdout
    np.testing.assert_allclose(parse_column(bits, "prediction"), [1 / 2, 3 / 4, 5 / 6, 5 / 8])
    np.testing.assert_allclose(np.exp(-parse_column(bits, "loss")), [1 / 2, 3 / 4, 1 / 6, 5 / 8])
    symbols = run_recexp(*flags, stdin="y\na\nb\nc\na\na\n").stdout
    assert [row["prediction"] for row in parse_rows(symbols)] == ["", "a", "a", "a", "a"]
    np.testing.assert_allclose(
        np.exp(-parse_column(symbols, "loss")), [1 / 2, 1 / 4, 1 / 7, 1 / 3, 5 / 11]
    )


def test_restarts_cannot_make_noise_look_predictable():
    symbols = np.random.default_rng(0).choice(list("abcdefgh"), 3000).tolist()
    assert compute_mean_loss({"y": symbols}, learner="kt") == pytest.approx(np.log(8), abs=0.03)


def test_logistic_follows_three_text_classes():
    flags = ["merge", SAMPLES / "labels.csv", "--target", "label", "--learner", "logistic"]
    merged, alone = run_recexp(*flags).stdout, run_recexp(*flags, "--merger", "none").stdout
    assert parse_column(merged, "loss").mean() < 0.5 * parse_column(alone, "loss").mean()
    truth = [row["label"] for row in parse_rows((SAMPLES / "labels.csv").read_text())]
    wrong = [
        row["prediction"] != label for row, label in zip(parse_rows(merged), truth, strict=True)
    ]
    assert parse_column(merged, "loss").tolist() == wrong


@pytest.mark.parametrize("loss", ["log", "squared"])
def test_logistic_gives_the_probability_of_a_one(loss):
    generator = np.random.default_rng(0)
    megawatts = generator.normal(5e4, 1e4, 3000)
    probability = 1 / (1 + np.exp(-(megawatts - 5e4) / 5e3))
    text = format_csv(y=(generator.random(3000) < probability) * 1, megawatts=megawatts)
    result = run_recexp(
        "merge", "--target", "y", "--learner", "logistic", "--loss", loss, stdin=text
    )
    assert np.abs(parse_column(result.stdout, "prediction") - probability)[1000:].mean() < 0.03


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"horizon": 8}, "p1 p2 p4 p8"),
        ({"horizon": 8, "merger": "two-level"}, "p2 p4 p8"),
        ({"horizon": 8, "merger": "two-level", "delay": 1}, "p2 p4 p8 never"),
        ({"merger": "reset", "period": 3}, "p3"),
        ({"merger": "none"}, "never"),
        ({}, " ".join(f"p{2**level}" for level in range(21)) + " never"),
        ({"tuning": "paper"}, " ".join(f"p{2**level}" for level in range(21))),
    ],
)
def test_weights_are_named_by_period(options, names):
    merged = merge({"y": np.linspace(0, 1, 8)}, target="y", learner="mean", **options)
    assert [name[2:] for name in merged.column_names if name[:2] == "w_"] == names.split()
    np.testing.assert_allclose(get_weights(merged).sum(axis=1), 1)
