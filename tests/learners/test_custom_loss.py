"""--loss with a user-defined function."""

import math

import numpy as np
import pytest
from support import format_csv, parse_column, run_recexp

from recexp_cli import RecexpError, merge


def make_forecasts(rounds=200, level=0.0):
    y, low, high = np.random.default_rng(0).normal(size=(3, rounds))
    return {"y": level + y, "low": level + y + low - 1, "high": level + y + high + 2}


def compute_squared_loss(forecast, y):
    return (forecast - y) ** 2


def compute_pinball_loss(forecast, y):
    return max(0.9 * (y - forecast), 0.1 * (forecast - y))


@pytest.mark.parametrize(
    ("function", "name"), [(compute_squared_loss, "squared"), (compute_pinball_loss, "pinball:0.9")]
)
@pytest.mark.parametrize(
    "options", [{}, {"delay": 2}, {"learner": "ogd"}, {"merger": "auto", "no_correct": True}]
)
def test_a_custom_loss_matches_the_equivalent_built_in_loss(function, name, options):
    built_in, custom = (
        merge(make_forecasts(), target="y", loss=loss, **options) for loss in (name, function)
    )
    np.testing.assert_allclose(custom["prediction"], built_in["prediction"], atol=1e-3)
    np.testing.assert_allclose(custom["loss"], built_in["loss"], atol=5e-3)


def test_the_slope_survives_a_large_offset():
    table = make_forecasts(level=1e7)
    built_in, custom = (
        merge(table, target="y", loss=loss)["loss"] for loss in ("squared", compute_squared_loss)
    )
    assert np.mean(custom) == pytest.approx(np.mean(built_in), rel=0.01)


def test_the_loss_is_called_only_between_the_forecasts_and_the_target():
    def hellinger(probability, y):
        return (math.sqrt(probability) - math.sqrt(y)) ** 2 + (
            math.sqrt(1 - probability) - math.sqrt(1 - y)
        ) ** 2

    table = {"never": [0.0] * 50, "always": [1.0] * 50, "y": [0, 1] + [1] * 48}
    assert merge(table, target="y", loss=hellinger, merger="none")["prediction"][-1].as_py() > 0.8


def test_a_piecewise_constant_loss_is_still_learned_from():
    table = make_forecasts()
    table["low"], table["high"] = table["y"] + 0.1, table["y"] + 9
    merged = merge(table, target="y", loss=lambda forecast, y: abs(forecast - y) > 1)
    assert merged["loss"].to_numpy()[20:].mean() < 0.05


@pytest.mark.parametrize("returned", [math.nan, math.inf, None, "3", [1.0, 2.0]])
@pytest.mark.parametrize("options", [{}, {"learner": "mean"}, {"merger": "auto"}])
def test_what_is_not_a_finite_number_is_refused_at_its_row(returned, options):
    table = {"a": [1, 1, 1, 1], "b": [2, 2, 2, 2], "y": [1, 2, 3, 4]}
    with pytest.raises(RecexpError, match=r"row 3\b.*and y 3, returned .* a finite number"):
        merge(table, target="y", loss=lambda f, y: returned if y == 3 else abs(f - y), **options)


def test_a_file_s_loss_that_raises_is_named_with_both_lines(tmp_path):
    (tmp_path / "costs.py").write_text(
        "def relative(forecast, y):\n    return abs(forecast / y - 1)\n"
    )
    flags = ["--target", "y", "--loss", "costs.py:relative"]
    text = format_csv(a=[1, 1, 1], b=[2, 2, 2], y=[3, 0, 1])
    result = run_recexp("merge", *flags, stdin=text, status=1, cwd=tmp_path)
    assert parse_column(result.stdout, "loss").tolist() == [0.5]
    for message in ("line 3", "and y 0", "ZeroDivisionError", "costs.py, line 2"):
        assert message in result.stderr


def test_a_module_s_function_is_found():
    merged = merge({"a": [3.0], "y": [4.0]}, target="y", loss="math:hypot")
    assert merged["loss"].to_pylist() == [5]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("absent.py:cost", "no file absent.py for the loss"),
        ("math:hypto", "did you mean hypot"),
        ("math:pi", "function of two numbers"),
        (lambda error: error, "function of two numbers"),
        ("squared:2", "not known"),
        ("cubed", "file.py:name"),
    ],
)
def test_a_loss_that_cannot_be_used_is_explained(spec, message):
    with pytest.raises(RecexpError, match=message):
        merge(make_forecasts(3), target="y", loss=spec)
