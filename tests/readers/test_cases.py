"""The logs in cases/logs, and the input flags, through the installed command."""

from functools import cache

import pandas as pd
import pytest
from support import CASES, parse_rows, run_recexp

LOGS = CASES / "logs"
INDEX = parse_rows((LOGS / "index.csv").read_text(encoding="utf-8"))


def parse_decisions(output):
    """Return the numbers of each round in `output`, without labels and expert names."""
    return [
        float(cell)
        for row in parse_rows(output)
        for name, cell in row.items()
        if name in ("round", "loss", "regret") or name.startswith("w_")
    ]


@cache
def compute_reference(is_forecast):
    """Return the decisions for the clean file, converted to forecasts if `is_forecast`."""
    if not is_forecast:
        return parse_decisions(run_recexp("merge", LOGS / "clean.csv").stdout)
    forecasts = (pd.read_csv(LOGS / "clean.csv") + 10).assign(y=10).to_csv(index=False)
    return parse_decisions(
        run_recexp("merge", "--target", "y", "--loss", "absolute", stdin=forecasts).stdout
    )


@pytest.mark.parametrize("case", INDEX, ids=lambda case: case["input"])
def test_case(case):
    inputs, flags = case["input"].split(), case["flags"].split()
    is_same = case["expect"] == "same"
    status = 0 if is_same else 1
    from_file = run_recexp("merge", *inputs, *flags, cwd=LOGS, status=status)
    if is_same:
        expected = compute_reference("--target" in flags)
        assert parse_decisions(from_file.stdout) == pytest.approx(expected, abs=1e-9)
        assert len(expected) == 8 * 6
    else:
        words = case["expect"].removeprefix("error: ").split("|")
        message = from_file.stderr.splitlines()[-1]
        assert all(word in message for word in words), message
    if len(inputs) == 1:
        piped = run_recexp("merge", *flags, stdin=(LOGS / inputs[0]).read_bytes(), status=status)
        if case["input"] == "bad/word_first.csv":
            # A pipe's column types come from its first row, so it stops at the second.
            assert (len(parse_rows(piped.stdout)), parse_rows(from_file.stdout)) == (1, [])
        else:
            assert piped.stdout == from_file.stdout


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_seekable_formats_are_read_from_a_pipe(kind, tmp_path):
    getattr(pd.read_csv(LOGS / "clean.csv"), f"to_{kind}")(path := tmp_path / "table")
    assert parse_decisions(
        run_recexp("merge", stdin=path.read_bytes()).stdout
    ) == compute_reference(False)


def test_flags_reach_the_reader():
    text = "k\té, 1\tb\tc\nx\t1,500\t9\t1\ny\t1\t1\t1\n".encode("cp850")
    flags = ["--encoding", "cp850", "--delimiter", "tab", "--decimal", ",", "--where", "k=x"]
    flags += ["--columns", '"é, 1"', "--columns", "b", "--keep", "k,c", "--clip", "-1", "2"]
    (row,) = parse_rows(run_recexp("merge", "--from", "CSV", "--header", *flags, stdin=text).stdout)
    assert (row["k"], row["c"], float(row["w_é, 1"]), float(row["loss"])) == ("x", "1", 0.5, 1.75)


@pytest.mark.parametrize("flags", [["--long", "a"], ["--where", "a"], ["--columns", ","]])
def test_malformed_flags_are_bad_usage(flags):
    assert flags[0] in run_recexp("merge", *flags, stdin="a,b\n1,2\n", status=2).stderr
