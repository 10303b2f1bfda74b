"""Experts that join a stream after its first row."""

import json

import numpy as np
import pytest
from reading_support import get_expert_values, read_contents, read_with_all_parsers
from support import parse_rows, run_recexp

STEPS, JOIN_STEP = 24, 10


def generate_records(shops=("x",)):
    rng = np.random.default_rng(0)
    for step in range(STEPS):
        for shop in shops:
            row = {"step": step, "shop": shop, "y": step % 5}
            yield row | {
                name: round(rng.random() * 5, 3) for name in "abc"[: 2 + (step >= JOIN_STEP)]
            }


def format_jsonl(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def parse_jsonl_output(process):
    return list(map(json.loads, process.stdout.splitlines()))


@pytest.mark.parametrize(
    "flags",
    [
        "--by shop --drop y",
        "--by shop --drop y --merger auto --delay 2 --switches 1",
        "--by shop --target y --merger auto --pool --index step --interval 80",
        "--by shop --target y --index step --lag 3 --pick sticky",
    ],
)
def test_joining_a_stream_equals_joining_a_resumed_run(flags, tmp_path):
    merge, all_records = ["merge", "--to", "jsonl", *flags.split()], list(generate_records("xyz"))
    chunks = all_records[: 3 * JOIN_STEP], all_records[3 * JOIN_STEP :]
    split = [
        run_recexp(*merge, "--state", tmp_path / "s", stdin=format_jsonl(chunk)) for chunk in chunks
    ]
    joined = run_recexp(*merge, stdin=format_jsonl(all_records))
    assert parse_jsonl_output(joined) == parse_jsonl_output(split[0]) + parse_jsonl_output(split[1])
    weights = [record["w_c"] for record in parse_jsonl_output(joined)[3 * JOIN_STEP :]]
    assert max(weights) > 0.1 and "joining now: c" in joined.stderr


def test_a_pending_forecast_is_scored_after_an_expert_has_joined():
    lines = [{"step": 1, "y": None, "a": 1, "b": 3}, {"step": 2, "y": None, "a": 1, "b": 3, "c": 9}]
    text = format_jsonl([*lines, {"step": 1, "y": 4}])
    process = run_recexp(
        "merge", "--target", "y", "--index", "step", "--lag", 1, "--to", "jsonl", stdin=text
    )
    scored = parse_jsonl_output(process)[-1]
    assert (scored["step"], scored["prediction"], scored["loss"], scored["w_c"]) == (1, 2, 4, 0)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("step,a,b\n1,1,1\n2,1,1\nstep,c,a,b\n3,0,1,1\n4,0,1,1\n", []),
        ("step=1 a=1 b=1\nstep=2 a=1 b=1\nstep=3 a=1 b=1 c=0\nstep=4 a=1 b=1 c=0\n", []),
        (
            "step,m,v\n1,a,1\n1,b,1\n2,a,1\n2,b,1\n3,c,0\n3,a,1\n3,b,1\n4,a,1\n4,b,1\n4,c,0\n",
            ["--long", "m,v", "--stream"],
        ),
    ],
    ids=["header", "printed", "long"],
)
def test_expert_missing_from_the_header_still_participates(text, flags, tmp_path):
    process = run_recexp("merge", "--pick", "best", "--summary", tmp_path / "s", *flags, stdin=text)
    assert parse_rows(process.stdout)[-1]["action"] == "c" and "no column w_c" in process.stderr
    assert json.loads((tmp_path / "s").read_text())["best_expert"] == "c"
    experts = json.loads(run_recexp("evaluate", "--json", *flags, stdin=text).stdout)["experts"]
    assert len(experts) == 3


def test_repeated_header_is_matched_by_name():
    text = "step,a,b\n1,1,5\nstep,b,a\n2,5,1\nstep,b\n3,5\nstep,a,b\n4,1,5\n"
    assert get_expert_values(read_with_all_parsers(text)) == {
        "a": [1, 1, None, 1],
        "b": [5, 5, 5, 5],
    }


def test_a_label_that_is_a_name_does_not_make_its_row_a_header():
    assert get_expert_values(read_contents("best,a,b\na,1,5\nb,5,1\n")) == {
        "a": [1, 5],
        "b": [5, 1],
    }
