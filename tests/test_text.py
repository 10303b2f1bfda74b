"""Quoting of suggested commands."""

import re
import sys
from pathlib import Path

import pytest

import recexp_cli
from recexp_cli.diagnostics import DataWarning
from recexp_cli.text import format_command


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        (r"C:\runs\größe.csv", r"C:\runs\größe.csv"),
        ("metric=val/loss", "metric=val/loss"),
        ("", '""'),
        ("Load (MW)", '"Load (MW)"'),
        ("R&D", '"R&D"'),
        ("a,b", '"a,b"'),
        ("it's", '"it\'s"'),
        ('"a,b",c', '"""a,b"",c"'),
        ("my runs\\", '"my runs\\\\"'),
    ],
)
def test_windows_arguments_use_double_quotes(argument, expected, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert format_command(["recexp", argument]) == f"recexp {expected}"


@pytest.mark.parametrize(("platform", "quoted"), [("win32", '"a b"'), ("linux", "'a b'")])
def test_warning_flags_are_quoted_for_the_platform(platform, quoted, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)
    assert DataWarning("order", "Unsorted.", ["--by", "a b"]) == f"Unsorted. Pass --by {quoted}."


def test_only_one_module_quotes_commands():
    sources = Path(recexp_cli.__file__).parent.rglob("*.py")
    quoting = [path.name for path in sources if re.search(r"shlex\.[jq]", path.read_text("utf-8"))]
    assert quoting == ["text.py"]
