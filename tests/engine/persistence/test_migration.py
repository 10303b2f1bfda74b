"""Migration of the row records of format 2.

Release 1.1.0 saved each state after the first table of its job. The files must never be
regenerated.
"""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import CASES

from recexp_cli import merge

STEPS = np.arange(1, 1031)
LOG = pd.DataFrame({"day": STEPS, "y": STEPS * 7 % 5, "a": STEPS * 3 % 7, "b": STEPS % 4}) * 1.0
WITH_PENDING = LOG[:12].assign(y=LOG.y.mask(STEPS % 4 == 0)[:10])
WITH_TEXT = LOG[:12].assign(day=[f"run{step}" for step in STEPS[:12]], y=list("abc" * 4))
LONG = LOG[:12].drop(columns="y").melt("day")
# The options, and the table and the actuals of each run.
JOBS = {
    "waiting": (
        {"target": "y", "delay": 2},
        [(part.assign(day=part.day / 4), None) for part in (WITH_PENDING, LOG[:15])],
    ),
    "early": (
        {"target": "y", "learner": "last-target", "loss": "zero-one"},
        [
            (WITH_TEXT[:6].drop(columns="y"), WITH_TEXT[["day", "y"]].drop(index=[3, 5])),
            (WITH_TEXT.drop(columns="y"), WITH_TEXT[["day", "y"]][:6]),
        ],
    ),
    "forgotten": ({"target": "y", "columns": ["a", "b"]}, [(LOG[:1020], None), (LOG, None)]),
    "lagging": ({"long": ("variable", "value")}, [(LONG[:17], None), (LONG, None)]),
}
# For states that have learned with cold restarts: release 1.2's losses on resuming, through its
# first new decision. Later weights differ.
FIRST_LOSSES = {
    "waiting": [0.25, 2.640625, 3.9659279129513503],
    "forgotten": [0.015813817911540618],
}


@pytest.mark.filterwarnings("error::recexp_cli.RecexpWarning")
@pytest.mark.parametrize("name", JOBS)
def test_a_format_2_state_resumes_like_a_current_one(name, tmp_path):
    options, (first, second) = JOBS[name]
    released = shutil.copy(CASES / "states" / f"v2-{name}.state", tmp_path)

    def run_merge(table, actuals, state):
        return merge(table, actuals=actuals, index="day", state=state, **options).to_pandas()

    run_merge(*first, tmp_path / "s")
    expected = run_merge(*second, tmp_path / "s")
    assert len(expected) > 5
    assert expected.loss.notna().all()
    actual = run_merge(*second, released)
    assert list(actual) == list(expected) and actual.loss.notna().all()
    if first_losses := FIRST_LOSSES.get(name):
        assert list(actual.loss[: len(first_losses)]) == pytest.approx(first_losses, rel=1e-12)
        actual, expected = actual.loc[:, :"round"], expected.loc[:, :"round"]
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-12)
    assert run_merge(*second, released).empty
