"""What `recexp evaluate` shows: the terminal tables, the plots and the page."""

import base64
import os
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from evaluation_support import make_forecasts, make_quantile_forecasts, run_evaluate
from support import SAMPLES, format_csv, make_switching_losses, parse_column, run_recexp

from recexp_cli.reporting.formatting import format_number, format_times

SPECIAL_NAMES = ["<script>x</script>", "$\\nope$ & _b", "[bold]模型[/]"]
SPECIAL_NAMES_LOG = format_csv(
    when=[f"\x1b[31m{day}" for day in range(1, 601)],
    **dict(zip(SPECIAL_NAMES, make_switching_losses(600, 3, 3).T, strict=True)),
)


def extract_svg_texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_and_the_page_needs_no_other_file(tmp_path):
    process = run_recexp(
        "evaluate", "-q", "--all", "--report", tmp_path / "r.html", stdin=SPECIAL_NAMES_LOG
    )
    assert process.stderr == "" and "\x1b" not in process.stdout
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "link"}
    prefix = "data:image/svg+xml;base64,"
    assert len(page.links) == 5 and all(link.startswith(prefix) for link in page.links)
    weights = extract_svg_texts(base64.b64decode(page.links[2].removeprefix(prefix)))
    for name in [*SPECIAL_NAMES, "\\x1b[31m600"]:
        assert name in process.stdout and name in page.texts and name in weights


def test_the_tables_fit_80_columns_and_give_the_logs_own_dates():
    flags = (SAMPLES / "forecasts.csv", "--target", "temperature", "--switches", 40)
    text = run_recexp(
        "evaluate", *flags, "--with-paper", "--all", env=os.environ | {"COLUMNS": "80"}
    ).stdout
    assert max(map(len, text.splitlines()[:-1])) <= 80  # the command stays on one line
    assert re.search(r"^ *1 +\d+ +1960-01-01 ", text, re.MULTILINE)
    assert "--json lists 16 more" in text
    uniform = np.loadtxt(flags[0], delimiter=",", skiprows=1, usecols=range(1, 7))
    rmse = np.sqrt(np.mean((uniform[:, 1:].mean(axis=1) - uniform[:, 0]) ** 2))
    assert re.search(rf"^uniform +{rmse:.5f} ", text, re.MULTILINE) and "RMSE" in text


def test_of_many_experts_those_that_led_are_named(tmp_path):
    losses = make_switching_losses(600, 65, 3)[:, ::-1]
    log = format_csv(**{f"m{number}": column for number, column in enumerate(losses.T)})
    run_recexp("evaluate", "--methods", "recursive", "--plot", tmp_path / "p.svg", stdin=log)
    texts = extract_svg_texts((tmp_path / "p.svg").read_bytes())
    assert {"m62", "m63", "m64", "heaviest of 51 more"} <= set(texts)


@pytest.mark.parametrize(
    ("log", "flags"),
    [
        ("a\n1\n", ""),
        ("s,a,b\nx,1,2\nz,2,1\nx,1,3\n", "--by s"),
        ("y,x\n1,2\n2,3\n3,5\n", "--target y --learner ridge"),
    ],
)
def test_minimal_logs_are_plotted_without_warnings(tmp_path, log, flags):
    process = run_recexp("evaluate", *flags.split(), "-q", "--plot", tmp_path / "p.PNG", stdin=log)
    assert process.stderr == ""
    assert (tmp_path / "p.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("log", "flags", "expected_labels", "expected_header"),
    [
        (make_forecasts(), "", {"actual", "each forecast"}, "RMSE"),
        (
            make_forecasts(),
            "--interval 80",
            {"80% band", "level of the quantile"},
            "interval score",
        ),
        (make_quantile_forecasts(), "--quantiles", {"50% band", "90% band", "each model"}, "WIS"),
        ({"y": "pq", "m_p": [0.2, 0.6], "m_q": [0.8, 0.4]}, "--classes", {"chance given"}, "Brier"),
    ],
)
def test_the_page_plots_forecasts_against_actuals(
    tmp_path, log, flags, expected_labels, expected_header
):
    flags = ("--target", "y", "--methods", "uniform", *flags.split())
    process = run_recexp(
        "evaluate", *flags, "-q", "--report", tmp_path / "r.html", stdin=format_csv(**log)
    )
    page = Page(tmp_path / "r.html")
    images = [base64.b64decode(link.partition(",")[2]) for link in page.links]
    assert expected_labels <= {text for image in images for text in extract_svg_texts(image)}
    assert expected_header in page.texts and process.stdout.splitlines()[-1] in page.texts
    assert process.stderr == ""


def test_the_plot_shows_the_recommended_method_its_series_and_dates(tmp_path):
    table = pd.read_csv(SAMPLES / "stores.csv", parse_dates=["date"])
    table.to_parquet(tmp_path / "stores.parquet")
    flags = (tmp_path / "stores.parquet", "--target", "sales", "--by", "store", "--switches", 1)
    method = run_evaluate(*flags, "--plot", tmp_path / "p.svg")["verdict"]["method"]
    texts = extract_svg_texts((tmp_path / "p.svg").read_bytes())
    assert {
        f"Combine: {method} beats ets alone.",
        f"Whom {method} followed, averaged over series",
        "Forecasts against actuals: store = centre",
        "Cumulative switching regret, summed over series",
        "2024-01-01",
    } <= set(texts)


def test_the_plot_can_be_a_pdf(tmp_path):
    run_recexp("evaluate", "--plot", tmp_path / "p.pdf", stdin="a,b\n1,2\n")
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (
            ["2031-01-01 00:00:00.000000", "2031-01-02 00:00:00.000000"],
            ["2031-01-01", "2031-01-02"],
        ),
        (
            ["2031-01-01T00:00:00Z", "2031-01-01T06:30:00Z"],
            ["2031-01-01T00:00", "2031-01-01T06:30"],
        ),
        (["2031-01-01 00:00:00.25", "7"], ["2031-01-01 00:00:00.25", "7"]),
    ],
)
def test_timestamps_lose_only_their_common_zeros(labels, expected):
    assert format_times(labels) == expected


def test_without_matplotlib_only_plots_fail_with_an_install_hint(tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ImportError")
    popen = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "stdin": "a,b\n1,2\n"}
    process = run_recexp("evaluate", "--report", tmp_path / "r.html", status=1, **popen)
    assert "pip install '.[plot]'" in process.stderr
    assert "Keep a" in run_recexp("evaluate", **popen).stdout


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.0, "0"), (0.5, "0.5000"), (-1234567.8, "-1,234,568"), (1e-30, "1e-30"), (None, "-")],
)
def test_number_formatting(value, text):
    assert format_number(value) == text


def get_summary_text(log, *flags):
    return run_recexp("merge", "-o", os.devnull, *flags, stdin=log).stderr


@pytest.mark.parametrize(("flags", "sign"), [([], ""), (["--gains"], "-")])
def test_where_experts_have_gaps_the_summary_says_what_regret_compares(flags, sign):
    log = "a,b\n" + "".join(f"{sign}{row}\n" for row in ["1,", "1,", *[f"5,{sign}4"] * 2, "1,"])
    in_those = abs(parse_column(run_recexp("merge", *flags, stdin=log).stdout, "loss")[2:4].mean())
    assert f"of b, in which the merger had {sign}{in_those:.6g}" in get_summary_text(log, *flags)
    assert "different rounds" not in get_summary_text("a,b\n1,2\n3,1\n", *flags)


def test_gaps_in_one_of_several_series_are_reported():
    log = "shop,a,b\nx,1,\nx,1,\nx,5,4\nx,5,4\nz,1,2\nz,2,1\n"
    assert "different rounds" in get_summary_text(log, "--by", "shop")
    assert "different rounds" not in get_summary_text(log.replace(",\n", ",3\n"), "--by", "shop")
