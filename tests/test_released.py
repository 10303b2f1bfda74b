"""What a release wrote, later ones write, and they open the states that it saved.

For each case, its release wrote NAME.whole from the input, NAME.state from its first 30 rows, and
NAME.rest and NAME.json on resuming. record_release.py adds cases. None must ever be made again.

The adaptive mergers have had warm restarts and learned priors since release 2.0. Their cases must
keep their rows and columns, lose no more, and resume with the decision that the release made.
"""

import gzip
import json
import math
import re
import shutil
from collections import Counter
from operator import itemgetter

import pytest
from record_release import INPUTS, RELEASED, SAVED_ROWS, read_cases, split_input
from support import parse_rows, round_numbers, run_recexp

each_case = pytest.mark.parametrize("case", read_cases(), ids=lambda case: case["name"])
# Where exp and log round as they did for the recording, every value must be identical.
PROBE = hash(tuple(math.exp(-n / 977) * math.log(n / 7) for n in range(1, 20_000)))
SAME_LIBRARY = PROBE == 6794363879767770811


def read_recording(case, ending):
    return gzip.decompress((RELEASED / f"{case['name']}.{ending}.gz").read_bytes()).decode()


def normalize_numbers(text):
    """Return `text` with each number written as a float. Releases before 2.0 wrote 0.0 as 0."""
    pattern = r"(?<![\w.\"-])-?\d+(\.\d+)?(e[+-]?\d+)?(?![\w.\"-])"
    return re.sub(pattern, lambda match: repr(float(match[0])), text)


def is_adaptive(case):
    return not re.search("--tuning paper|--merger (none|reset)", case["flags"])


def assert_same(actual, expected, case):
    actual, expected = normalize_numbers(actual), normalize_numbers(expected)
    exact = SAME_LIBRARY and case["name"] not in ("river", "sklearn")
    assert actual == expected if exact else round_numbers(actual) == round_numbers(expected)


def parse_output(text, case):
    if "--to jsonl" in case["flags"]:
        return [json.loads(line) for line in text.splitlines()]
    return parse_rows(text.replace("\t", ","))


def assert_no_worse(actual, expected):
    """Assert the same rows, columns and labels, and a total loss at most 10% higher."""
    assert list(actual[0]) == list(expected[0])
    for name in list(expected[0])[: list(expected[0]).index("round") + 1]:
        assert [row[name] for row in actual] == [row[name] for row in expected]
    actual_loss, expected_loss = (
        sum(float(row["loss"] or 0) for row in rows) for rows in (actual, expected)
    )
    # One error in a few dozen votes is already more than 10%.
    is_error_count = {float(row["loss"] or 0) for row in expected} == {0, 1}
    assert actual_loss <= 1.1 * expected_loss + is_error_count


def assert_as_recorded(text, ending, case):
    recording = read_recording(case, ending)
    if is_adaptive(case):
        assert_no_worse(parse_output(text, case), parse_output(recording, case))
    else:
        assert_same(text, recording, case)


def select_first_decisions(text, case):
    """Return each series' rows of the resumed output `text`, through its first new decision."""
    keys = re.search(r"--by (\S+)", case["flags"])
    get_series = itemgetter(*keys[1].split(",")) if keys else lambda row: None
    # With issue times, saved forecasts are written again when their outcomes arrive.
    saved_rows = parse_output(read_recording(case, "whole"), case)[:SAVED_ROWS]
    saved_rounds = Counter(map(get_series, saved_rows if "--issued" in case["flags"] else ()))
    selected, decided = [], set()
    for row in parse_output(text, case):
        if (series := get_series(row)) not in decided:
            selected.append({name: normalize_numbers(str(cell)) for name, cell in row.items()})
            if int(row["round"]) > saved_rounds[series]:
                decided.add(series)
    assert decided
    return round_numbers(json.dumps(selected))


@each_case
def test_the_output_is_as_released(case):
    process = run_recexp("merge", case["input"], *case["flags"].split(), cwd=INPUTS)
    assert_as_recorded(process.stdout, "whole", case)


@each_case
def test_a_released_state_resumes(case, tmp_path):
    state = shutil.copy(RELEASED / f"{case['name']}.state", tmp_path)
    flags = [*case["flags"].split(), "--state", state, "--summary", tmp_path / "summary.json"]
    process = run_recexp("merge", *flags, stdin=split_input(case)[1], cwd=INPUTS)
    assert_as_recorded(process.stdout, "rest", case)
    # `auto` changed in release 1.2, and a pool also learns from the other series' later rows.
    is_older_auto = "--merger auto" in case["flags"] and case["release"] < "1.2"
    if not is_older_auto and "--pool" not in case["flags"]:
        expected = select_first_decisions(read_recording(case, "rest"), case)
        assert select_first_decisions(process.stdout, case) == expected
    summary = json.loads((tmp_path / "summary.json").read_text())
    expected = json.loads(read_recording(case, "json"))
    summary = select_expected_keys(expected, summary)
    if is_adaptive(case):
        keys = expected.keys() & {"rounds", "scored_rounds", "learner"}
        keys |= {"uniform_mean_loss"} & expected.keys() if "best_expert" in expected else set()
        summary, expected = ({key: result[key] for key in keys} for result in (summary, expected))
        assert summary == pytest.approx(expected)
    else:
        assert_same(json.dumps(summary), json.dumps(expected), case)


def select_expected_keys(expected, actual):
    """Return `actual` with only the keys of `expected`, since JSON may gain keys."""
    if not isinstance(expected, dict):
        return actual
    return {key: select_expected_keys(value, actual[key]) for key, value in expected.items()}
