"""Runs the manual's examples. As a script, writes its reference again from the help."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT, SAMPLES, TIMEOUT, round_numbers, run_recexp, run_shell

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md")), SAMPLES / "README.md"]
REFERENCE = ROOT / "docs" / "reference.md"
COMMANDS = ["", "merge", "inspect", "evaluate", "simulate", "schedule", "learners"]
COMPLETION = """\
## Shell completion

Add `eval "$(_RECEXP_COMPLETE=bash_source recexp)"` to bash's start-up file, or the same with
`zsh_source` to zsh's. For fish, it is `_RECEXP_COMPLETE=fish_source recexp | source`.
"""


def find_code_blocks(language):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.S | re.M)
        )
    ]


def format_help(command, displayed):
    """Return the help of `command`, with only the name of each flag that is in `displayed`."""
    text = run_recexp(*command.split(), "--help", env=os.environ | {"COLUMNS": "80"}).stdout
    repeated_flags = []

    def omit_repeated(entry):
        words = " ".join(entry[0].split())
        if words in displayed:
            repeated_flags.append(entry[1])
            return ""
        displayed.add(words)
        return entry[0]

    text = re.sub(r"^  (?:-\w, )?(--[\w-]+).*\n(?:   .*\n)*", omit_repeated, text, flags=re.M)
    text = re.sub(r"\n[A-Z][\w ]+:\n(?=\n|\Z)", "", text)
    return f"```text\n{text}```\n" + f"\nAs above: `{' '.join(repeated_flags)}`\n" * bool(
        repeated_flags
    )


def build_reference():
    sections, displayed = (
        ["# Reference\n\nThis is `--help`, with each flag described once.\n"],
        set(),
    )
    for command in COMMANDS:
        sections.append(f"## {f'recexp {command}'.strip()}\n\n{format_help(command, displayed)}")
    return "\n".join([*sections, COMPLETION])


@pytest.fixture
def directory(tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "sample_data")
    return tmp_path


@pytest.mark.parametrize("block", find_code_blocks("sh"))
def test_shell_examples_run(block, directory):
    assert "Traceback" not in run_shell(block, directory).stderr


@pytest.mark.parametrize("block", find_code_blocks("console"))
def test_shown_output_is_real(block, directory):
    for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, _, displayed = step.partition("\n")
        assert round_numbers(run_shell(f"exec 2>&1; {command}", directory).stdout) == round_numbers(
            displayed
        )


@pytest.mark.parametrize("block", find_code_blocks("python"))
def test_python_examples_run(block, directory):
    (directory / "example.py").write_text(block)
    command = [sys.executable, "example.py"]
    process = subprocess.run(
        command, cwd=directory, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert process.returncode == 0, process.stderr


def test_the_plugin_shown_is_the_sample():
    assert (SAMPLES / "my_learner.py").read_text() in (ROOT / "docs" / "plugins.md").read_text()


def test_the_reference_is_the_help():
    """Word by word, since versions of click wrap lines differently."""
    assert REFERENCE.read_text().split() == build_reference().split(), (
        "run: python tests/test_docs.py"
    )


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text(), re.M)
    assert command.replace(" && ", "\n") in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / path).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / path).read_text(), re.M)
            assert anchor in [
                re.sub("[`,]", "", text).lower().replace(" ", "-") for text in headings
            ]


if __name__ == "__main__":
    REFERENCE.write_text(build_reference())
