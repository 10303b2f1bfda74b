"""Answers from opera 1.2.2, and from a separate transcription of the paper."""

import numpy as np
import pytest
from support import CASES, parse_column, parse_rows, run_recexp

CASE_DIRECTORY = CASES / "known_answers"


@pytest.mark.parametrize(
    "case",
    parse_rows((CASE_DIRECTORY / "index.csv").read_text()),
    ids=lambda case: case["expected"],
)
def test_known_answer(case):
    actual = run_recexp("merge", CASE_DIRECTORY / case["input"], *case["flags"].split()).stdout
    expected = (CASE_DIRECTORY / case["expected"]).read_text()
    for name in parse_rows(expected)[0]:
        np.testing.assert_allclose(
            parse_column(actual, name), parse_column(expected, name), rtol=0, atol=1e-9
        )
