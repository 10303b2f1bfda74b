"""Limits on the series and the experts that an input can add to a run."""

import io
import os
from pathlib import Path

import pytest
from support import parse_rows

from recexp_cli import RecexpError
from recexp_cli.cli.merge import merge
from recexp_cli.engine.runtime import limits


def merge_pipe(text, *flags):
    read_end, write_end = os.pipe()
    with io.FileIO(write_end, "w") as pipe:
        pipe.write(text.encode())
    with io.FileIO(read_end):
        merge.main([f"/dev/fd/{read_end}", "-q", "-o", "out.csv", *flags], standalone_mode=False)


def format_series(start, stop):
    return "shop,a,b\n" + "".join(f"s{number},1,0\n" for number in range(start, stop))


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_pipe_adds_series_up_to_the_limit_and_a_file_has_none(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PIPE_SERIES", 5)
    with pytest.raises(RecexpError, match="line 7: there are more series than the limit of 5"):
        merge_pipe(format_series(0, 9), "--by", "shop")
    assert len(parse_rows(Path("out.csv").read_text())) == 5
    Path("f.csv").write_text(format_series(0, 9))
    merge.main(["f.csv", "--by", "shop", "--state", "s", "-qo", "out.csv"], standalone_mode=False)
    merge_pipe(format_series(0, 14), "--state", "s")
    assert len(parse_rows(Path("out.csv").read_text())) == 14


def test_a_live_learner_has_a_lower_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PIPE_LEARNER_SERIES", 4)
    with pytest.raises(RecexpError, match="line 6: there are more series than the limit of 4"):
        merge_pipe(format_series(0, 9), "--by", "shop", "--target", "a", "--learner", "ridge")


def test_large_series_reach_the_limit_sooner(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PIPE_SERIES_BYTES", 1 << 20)
    # The new header starts another batch, before which the first 2,000 series are measured.
    text = format_series(0, 2000) + "shop,a,b,c\ns0,1,0,0\nlast,1,0,0\n"
    merge_pipe(text.replace("last", "s1"), "--by", "shop")
    with pytest.raises(RecexpError, match=r"limit of 2,000 on a pipe \(1 MB\)"):
        merge_pipe(text, "--by", "shop")


def format_joins(names):
    headers = [["a", *names[:count]] for count in range(len(names) + 1)]
    return "".join(
        f"step,{','.join(header)}\n{len(header)}{',1' * len(header)}\n" for header in headers
    )


def test_experts_join_up_to_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LATE_EXPERTS", 3)
    merge_pipe(format_joins("bcd"))
    with pytest.raises(RecexpError, match=r"line 10: more experts .* the limit of 3"):
        merge_pipe(format_joins("bcde"))


def test_the_name_of_a_late_expert_has_a_limit():
    with pytest.raises(RecexpError, match="1,001 characters, above the limit of 1,000"):
        merge_pipe(format_joins(["x" * 1001]))
