"""--prior: initial weights."""

import numpy as np
import pytest
from support import format_csv, get_weights, make_switching_losses, run_recexp

from recexp_cli import RecexpError, merge

LOSSES = dict(zip("abc", make_switching_losses(300, 3, 1).T, strict=True))
LEARNERS = ["ml-poly", "ml-prod", "boa", "adahedge", "hedge", "fixed-share", "uniform", "leader"]


@pytest.mark.parametrize(
    "options",
    [
        *({"learner": name} for name in LEARNERS),
        *({"merger": name} for name in ("two-level", "parallel", "blend", "none")),
        {"tuning": "paper"},
        {"delay": 2, "block": 2},
    ],
)
def test_every_learner_and_merger_starts_there(options):
    weights = get_weights(merge(LOSSES, prior={"a": 1, "b": 6, "c": 1}, **options))
    np.testing.assert_allclose(weights[0], [0.125, 0.75, 0.125])


@pytest.mark.parametrize("learner", ["ml-poly", "fixed-share", "uniform", "leader"])
def test_a_weight_of_two_acts_as_two_equal_columns(learner):
    noisy = dict(zip("abc", np.random.default_rng(0).random((3, 200)), strict=True))
    weighted = merge(noisy, prior={"a": 2}, learner=learner)
    doubled = merge(noisy | {"twin": noisy["a"]}, learner=learner)
    np.testing.assert_allclose(weighted["loss"], doubled["loss"], atol=1e-8)


def test_evidence_overcomes_it_and_a_sleeper_leaves_its_share_to_the_others():
    table = LOSSES | {"late": [np.nan] * 299 + [1]}
    weights = get_weights(merge(table, prior={"b": 18, "late": 50}, merger="none"))
    np.testing.assert_allclose(weights[0], [0.05, 0.9, 0.05, 0])
    assert weights[-2, 0] > 0.8


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ({"a": 3}, [0.6, 0.2, 0.2]),
        ({"a": 0.7}, [0.7, 0.15, 0.15]),
        ({"a": 0.75, "b": 0.25}, [0.6, 0.2, 0.2]),
        ({"a": 0.1, "b": 0.1, "c": 0.2}, [0.25, 0.25, 0.5]),
    ],
)
def test_experts_that_are_not_named(prior, expected):
    np.testing.assert_allclose(get_weights(merge(LOSSES, prior=prior))[0], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"a": 0}}, "a=0.*--drop"),
        ({"prior": {"a": -1}}, "a=-1"),
        ({"prior": {"a": float("nan")}}, "a=nan"),
        ({"prior": {"a": "much"}}, "a=much"),
        ({"prior": [3, 1]}, "a weight for each name"),
        ({"prior": {"other": 1}}, "other.*they are a, b, c"),
        ({"prior": {"a": 1}, "learner": "ridge", "target": "c"}, "not the copies"),
    ],
)
def test_a_bad_prior_is_explained(options, message):
    with pytest.raises(RecexpError, match=message):
        merge(LOSSES, **options)


def test_a_misspelt_name_stops_the_command_before_any_output():
    result = run_recexp(
        "merge", "--prior", "larg=3", stdin=format_csv(large=[1], small=[2]), status=2
    )
    assert "did you mean large?" in result.stderr
    assert not result.stdout
