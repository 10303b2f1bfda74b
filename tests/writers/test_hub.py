"""--to hub: a row for each task and level."""

import datetime
import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import SAMPLES, parse_rows, run_recexp

from recexp_cli.data.columns import Field
from recexp_cli.errors import RecexpError
from recexp_cli.writers import open_output

LABELS = ["reference_date", "horizon", "location", "implied_date", "q1"]
NUMBERS = ["round", "q0.025", "q0.5", "loss", "w_q0.9"]
FIELDS = [Field(name, "label") for name in LABELS] + [Field(name, "number") for name in NUMBERS]


def write_submission(path, date="2026-01-03", append=False):
    labels = [pa.array([date] * 2), ["-1", "NA"], ["06", "US"], ["x", "x"], ["a", "b"]]
    numbers = np.array([[1, 2.5, 4, 9, 1], [2, np.nan, 7, 9, 1]])
    with open_output(
        str(path),
        "hub",
        FIELDS,
        live=False,
        append=append,
        submission={"omitted": ["implied_date"]},
    ) as output:
        output.write([*labels, numbers])


def test_csv_has_the_task_columns_as_they_came(tmp_path):
    write_submission(tmp_path / "out.csv")
    write_submission(tmp_path / "out.csv", append=True)
    assert (tmp_path / "out.csv").read_text().split() == [
        "reference_date,horizon,location,q1,output_type,output_type_id,value",
        "2026-01-03,-1,06,a,quantile,0.025,2.5",
        "2026-01-03,-1,06,a,quantile,0.5,4.0",
        "2026-01-03,NA,US,b,quantile,0.5,7.0",
    ]


def test_parquet_has_dates_and_whole_horizons_and_codes_stay_text(tmp_path):
    write_submission(tmp_path / "out.parquet")
    day = datetime.date(2026, 1, 3)
    assert [tuple(row.values()) for row in pq.read_table(tmp_path / "out.parquet").to_pylist()] == [
        (day, -1, "06", "a", "quantile", 0.025, 2.5),
        (day, -1, "06", "a", "quantile", 0.5, 4),
        (day, None, "US", "b", "quantile", 0.5, 7),
    ]
    with pytest.raises(RecexpError, match=r"reference_date holds dates.*1/3/2026.*write CSV"):
        write_submission(tmp_path / "out.parquet", date="1/3/2026")


def test_a_hub_gets_back_its_own_columns_with_the_merged_quantiles():
    hub = SAMPLES / "exports" / "hub"
    given = parse_rows(next(hub.glob("model-output/*/*.csv")).read_text())
    wide, long = (
        parse_rows(run_recexp("merge", hub, *flags).stdout) for flags in ([], ["--to", "hub"])
    )
    levels = sorted({row["output_type_id"] for row in given if row["output_type"] == "quantile"})
    assert list(long[0]) == list(given[0])
    assert [tuple(row.values()) for row in long] == [
        (*list(row.values())[:5], "quantile", level, row[f"q{level}"])
        for row in wide
        for level in levels
    ]
    assert "06" in {row["location"] for row in long}


def test_a_submission_is_one_round_learned_from_all_before_it(tmp_path):
    merge = ["merge", SAMPLES / "exports/hub", "--to", "hub"]
    is_integer = parse_rows(run_recexp(*merge).stdout)
    run_recexp(*merge, "-o", named := tmp_path / "2024-01-20-team-model.csv")
    assert (
        parse_rows(named.read_text()) == is_integer[40:60]
        and is_integer[40]["reference_date"] == "2024-01-20"
    )
    assert parse_rows(run_recexp(*merge, "--round", "latest").stdout) == is_integer[60:]
    assert "latest is 2024-01-27" in run_recexp(*merge, "--round", "2024-02-03", status=2).stderr
    assert "--to hub" in run_recexp(*merge[:2], "--round", "latest", status=2).stderr


def test_a_submission_has_the_types_that_the_hub_asks_for(tmp_path):
    hub = shutil.copytree(SAMPLES / "exports/hub", tmp_path / "hub")
    types = {
        "quantile": {"output_type_id": {"required": [0.5]}, "value": {"type": "integer"}},
        "pmf": {"output_type_id": {"required": None, "optional": ["rising"]}},
    }
    metadata = {"target_keys": {"target": "wk inc hosp"}, "time_unit": "week"}
    tasks = {"rounds": [{"model_tasks": [{"output_type": types, "target_metadata": [metadata]}]}]}
    free = parse_rows(run_recexp("merge", hub, "--to", "hub", "--round", "latest").stdout)
    (hub / "hub-config").mkdir()
    (hub / "hub-config/tasks.json").write_text(json.dumps(tasks))
    run_recexp(
        "merge", hub, "--to", "hub", "-o", path := tmp_path / "2024-01-27-team-model.parquet"
    )
    assert [(row["output_type_id"], row["value"]) for row in pq.read_table(path).to_pylist()] == [
        (row["output_type_id"], round(float(row["value"]))) for row in free
    ]


def test_there_must_be_quantiles(tmp_path):
    process = run_recexp(
        "merge", "--to", "hub", "-o", tmp_path / "out.csv", stdin="a,b\n1,2\n", status=2
    )
    assert "--quantiles" in process.stderr
    assert not list(tmp_path.iterdir())
