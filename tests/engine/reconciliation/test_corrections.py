"""A corrected forecast keeps its action, because that may already have been acted on."""

import numpy as np
import pandas as pd
import pytest

OPTIONS = [
    {},
    {"pick": "sticky"},
    {"merger": "auto", "interval": 80},
    {"quantiles": True},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("timing", [{"issued": "made"}, {"lag": 1, "drop": "made"}], ids=str)
def test_a_correction_keeps_the_action(options, timing, send):
    suffixes = ["_q0.25", "_q0.75"] if "quantiles" in options else [""]
    columns = [name + suffix for name in "abc" for suffix in suffixes]
    values = np.sort(np.random.default_rng(0).normal(9, 1, (30, len(columns))))
    log = pd.DataFrame(values, columns=columns).assign(day=range(1, 31), made=0, y=np.nan)
    first = send(log, **options, **timing)
    log[columns] += 1
    second = send(log, **options, **timing)
    assert first.action.nunique() > 1 or options == {"pick": "sticky"}
    assert list(second.action) == list(first.action)
    assert list(second.prediction) == pytest.approx(list(first.prediction + 1))


def test_an_expert_that_reports_later_does_not_change_the_action(send):
    log = pd.DataFrame({"day": range(1, 31), "made": 0, "y": np.nan, "a": 1.0, "b": 2.0})
    first = send(log, issued="made")
    assert list(send(log.assign(c=3.0), issued="made").action) == list(first.action)
    scored = send(log.assign(c=3.0, y=0.0), issued="made")
    assert list(scored.action_loss) == list(first.action.map({"a": 1.0, "b": 4.0}))
