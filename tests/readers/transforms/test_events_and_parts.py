"""Series with one outcome each, and a model's forecasts in several files."""

import csv
import io
import json

import pytest
from support import run_recexp

WON = {"north": 1, "south": 0, "east": 1}


def write_races(directory, outcome=lambda race, day: WON[race]):
    rows = [f"{d},{r},{outcome(r, d)},0.{d + 50},0.{70 - d}\n" for d in range(1, 13) for r in WON]
    (directory / "f.csv").write_text("day,race,won,a,b\n" + "".join(rows))
    return "merge", "f.csv", "--target", "won", "--index", "day", "--by", "race"


def read_column(result, name):
    return [row[name] for row in csv.DictReader(io.StringIO(result.stdout))]


def test_an_outcome_that_never_changes_is_not_to_be_learned(tmp_path):
    command = write_races(tmp_path)
    for flags in ((), ("--delay", "10"), ("--delay", "11")):
        assert set(read_column(run_recexp(*command, *flags, cwd=tmp_path), "w_a")) == {"0.5"}


def test_one_change_shows_that_outcomes_are_many(tmp_path):
    command = write_races(tmp_path, lambda race, day: WON[race] * (day < 12))
    assert len(set(read_column(run_recexp(*command, cwd=tmp_path), "w_a"))) > 1


def test_actuals_with_one_row_for_each_series(tmp_path):
    (tmp_path / "f.csv").write_text("day,race,a,b\n1,n,2,4\n1,s,2,4\n2,n,1,1\n2,s,2,2\n")
    (tmp_path / "y.csv").write_text("race,y\ns,7\nw,9\nn,5\n")
    result = run_recexp(
        "merge", "f.csv", "--actuals", "y.csv", "--index=day", "--by=race", cwd=tmp_path
    )
    assert list(map(float, read_column(result, "loss"))) == [4, 16, 16, 25]
    assert "matched on race" in result.stderr


def test_a_key_under_another_name_is_found_by_its_values(tmp_path):
    (tmp_path / "f.csv").write_text("date,site,a,b\n2030-01-01,s,2,3\n2030-01-01,n,2,4\n")
    (tmp_path / "y.csv").write_text("date,code,y\n2030-01-01,n,5\n2030-01-01,s,7\n")
    inspection = json.loads(
        run_recexp("inspect", "f.csv", "--actuals=y.csv", "--json", cwd=tmp_path).stdout
    )
    result = run_recexp("merge", *inspection["arguments"], cwd=tmp_path)
    assert list(map(float, read_column(result, "loss"))) == [4.5**2, 2**2]


@pytest.mark.parametrize(("other", "status"), [("0.3000000119", 0), ("0.30001", 1)])
def test_targets_may_differ_by_rounding(tmp_path, other, status):
    (tmp_path / "a.csv").write_text("y,guess\n0.3,1\n0,2\n")
    (tmp_path / "b.csv").write_text(f"y,guess\n{other},2\n1e-15,1\n")
    run_recexp("merge", "a.csv", "b.csv", "--target", "y", cwd=tmp_path, status=status)


def test_a_file_for_each_model_and_series(tmp_path):
    files = {"a_n": 1, "a_s": 2, "b_n": 3, "b_s": 8}
    for name, forecast in files.items():
        (tmp_path / f"{name}.csv").write_text(f"step,site,y,guess\n1,{name[-1]},4,{forecast}\n")
    command = "merge", *(f"{name}.csv" for name in files), "--target", "y", "--by", "site"
    assert "--names a,a,b,b" in run_recexp(*command, cwd=tmp_path).stderr
    result = run_recexp(*command, "--names", "a,a,b,b", "--strict", cwd=tmp_path)
    assert list(map(float, read_column(result, "prediction"))) == [2, 5]
