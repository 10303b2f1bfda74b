"""Where there is nothing to average or correct, `auto` is `blend`."""

import pandas as pd
import pytest
from support import SAMPLES

from recexp_cli import merge


@pytest.mark.parametrize(("sample", "options"), [
    ("features", {"target": "y", "learner": "ridge"}),
    ("labels", {"target": "label", "learner": "logistic"}),
])  # fmt: skip
def test_live_learners(sample, options):
    table = pd.read_csv(SAMPLES / f"{sample}.csv")[:100]
    assert merge(table, merger="auto", **options) == merge(table, merger="blend", **options)


@pytest.mark.parametrize(
    "options", [{"copies": True, "horizon": 4}, {"target": "p1", "loss": "zero-one"}]
)
def test_copies_and_votes(options):
    table = {"p1": [1.0, 0, 1, 1], "p2": [1.0, 1, 0, 1], "p4": [0.0, 0, 1, 0]}
    assert merge(table, merger="auto", **options) == merge(table, merger="blend", **options)
