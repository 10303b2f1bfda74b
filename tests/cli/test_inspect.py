"""`inspect`, and how inferred flags, rejections and warnings reach the user."""

import json
import logging
import shlex

import pandas as pd
import pytest
from backtest_support import Workspace, make_daily_table, make_random_walk
from support import TIMEOUT, start_coprocess

from recexp_cli import RecexpError, RecexpWarning, evaluate, merge

LOOK_AHEAD_FLAGS = "f.csv --target y --index date --by horizon"
KEYWORDS = {"target": "y", "index": "date", "by": "horizon"}


@pytest.fixture
def workspace(tmp_path):
    make_random_walk((1, 2, 3)).to_csv(tmp_path / "f.csv", index=False)
    return Workspace(tmp_path)


def test_inspect_reports_column_roles_with_evidence(workspace):
    result = workspace.run_inspect(LOOK_AHEAD_FLAGS)
    roles = [column["role"] for column in result["columns"]]
    assert roles == ["issue time", "index", "series", "target", "expert", "expert"]
    assert "precedes 'date'" in result["columns"][0]["why"]
    assert (result["rows"], result["series"], result["format"]) == (120, 3, "Delimited text")
    assert result["arguments"] == [*LOOK_AHEAD_FLAGS.split(), "--issued", "seen"]
    again = workspace.run_inspect(shlex.join(result["arguments"]))
    assert (again["arguments"], again["error"]) == (result["arguments"], None)


@pytest.mark.parametrize("command", ["inspect", "evaluate --methods uniform"])
def test_pipe_is_sampled_as_a_file_is(workspace, command):
    text = (workspace.path / "f.csv").read_text()
    process = workspace.run_command(f"{command} {LOOK_AHEAD_FLAGS[6:]} --json", stdin=text)
    assert json.loads(process.stdout)["arguments"][-2:] == ["--issued", "seen"]


def test_inspect_answers_where_merge_rejects(workspace):
    result = workspace.run_inspect("f.csv --target sales")
    assert "no column 'sales'" in result["error"] and len(result["columns"]) == 6
    assert "missing.csv" in workspace.run_command("inspect missing.csv", status=1).stderr


def test_ambiguous_input_changes_no_file_and_offers_two_commands(workspace):
    table = make_daily_table().rename(columns={"y": "actual", "b": "observed"})
    (workspace.path / "out.csv").write_text("kept")
    process = workspace.run_command("merge g.csv -q -o out.csv --state s", status=1, g=table)
    assert (workspace.path / "out.csv").read_text() == "kept"
    assert not (workspace.path / "s").exists()
    first, second = (shlex.split(line) for line in process.stderr.splitlines()[1:])
    assert "actual" in first[first.index("--target") + 1] and second != first
    workspace.run_command(shlex.join(second[1:]))
    result = workspace.run_inspect("g.csv")
    assert "not clear" in result["error"] and result["arguments"][1:3] == ["--target", "actual"]
    assert result["alternatives"][0]["arguments"][1:3] == ["--target", "observed"]


def test_inferred_flags_are_reported_and_repeat_the_run(workspace):
    process = workspace.run_command(f"merge {LOOK_AHEAD_FLAGS} --summary s.json")
    assert "recexp: inferred --issued seen\n" in process.stderr
    arguments = json.loads((workspace.path / "s.json").read_text())["arguments"]
    again = workspace.run_command(shlex.join(["merge", *arguments]))
    assert again.stdout == process.stdout and "inferred" not in again.stderr
    assert "inferred" not in workspace.run_command(f"merge {LOOK_AHEAD_FLAGS} --delay 0").stderr
    assert "look-ahead" in workspace.run_command("merge f.csv --allow lookahead", status=2).stderr


def test_state_fixes_the_schema_for_later_runs(workspace):
    sites = pd.concat(make_daily_table(30, seed).assign(site=f"s{seed}") for seed in range(2))
    table = sites.melt(["date", "site", "y"], var_name="model")
    is_last = table.date == table.date.max()
    workspace.run_merge("old.csv --state s", old=table[~is_last])
    last = workspace.get_predictions("new.csv --state s", new=table[is_last])
    assert last == workspace.get_predictions("all.csv", all=table)[-2:]


def test_live_pipe_takes_names_and_stops_where_values_contradict_them(workspace):
    table = make_daily_table(100).rename(columns={"y": "actual"})
    expected = workspace.run_command("merge g.csv", g=table).stdout
    assert workspace.run_command("merge", stdin=table.to_csv(index=False)).stdout == expected
    text = (workspace.path / "f.csv").read_text()
    process = workspace.run_command(f"merge {LOOK_AHEAD_FLAGS[6:]}", status=1, stdin=text)
    assert process.stderr.endswith("--by horizon --issued seen\n")


def test_slow_pipe_is_answered_until_its_rows_contradict_the_header():
    table = pd.concat(make_daily_table(40, seed).assign(shop=f"s{seed}") for seed in range(2))
    header, *lines = table.sort_values("date").to_csv(index=False).splitlines(keepends=True)
    with start_coprocess("merge", "--target", "y", "--to", "jsonl") as coprocess:
        coprocess.process.stdin.write(header.encode())
        for line in lines[:63]:
            coprocess.process.stdin.write(line.encode())
            assert json.loads(coprocess.read_line())["date"] == line[:10]
        coprocess.process.stdin.write(lines[63].encode())
        assert coprocess.process.wait(TIMEOUT) == 1
        assert b"--by shop" in coprocess.process.stderr.read()


def test_warning_is_printed_once_and_strict_makes_it_an_error(workspace):
    arguments = "merge g.csv --target y --delay 99"
    stderr = workspace.run_command(arguments, g=make_daily_table()).stderr
    assert stderr.count("recexp: warning: ") == 1
    workspace.run_command(f"{arguments} --strict -o out.csv", status=1)
    assert not (workspace.path / "out.csv").exists()
    allowed = workspace.run_command(f"{arguments} --strict --allow order,never-blended")
    assert "--delay 99" in allowed.stderr and "warning" not in allowed.stderr


def test_api_infers_and_speaks_in_keywords(caplog):
    table = make_random_walk((1, 2, 3))
    with caplog.at_level(logging.INFO, "recexp"):
        assert merge(table, **KEYWORDS) == merge(table, issued="seen", **KEYWORDS)
    assert 'inferred issued="seen"' in caplog.text
    assert "seen" in evaluate(table, methods="auto", **KEYWORDS)["arguments"]
    with pytest.warns(RecexpWarning, match="delay") as caught:
        merge(make_daily_table(), target="y", delay=99)
    assert caught[0].filename == __file__
    with pytest.raises(RecexpError) as error:
        merge(table, target="y", index="seen", issued="date")
    assert error.value.flags == ("--index", "date", "--issued", "seen")


def test_bad_cell_in_the_target_is_named(workspace):
    table = make_daily_table().astype({"y": object})
    table.loc[0, "y"] = "about 51"
    assert "'about 51'" in workspace.run_command("merge g.csv", status=1, g=table).stderr


def test_header_alone_is_read_by_its_names(workspace):
    assert workspace.run_inspect("g.csv", g="date,y,a,b\n")["error"] is None
    arguments = workspace.run_inspect("g.csv --target y", g="cutoff,ds,y,a,b\n")["arguments"]
    assert arguments[3:] == ["--issued", "cutoff", "--index", "ds"]
