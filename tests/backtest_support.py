"""Small forecast tables, and a helper that runs commands on them."""

import io
import json
import shlex

import numpy as np
import pandas as pd
from support import run_recexp

from recexp_cli.engine.options import parse_options
from recexp_cli.readers import plan_table


def format_day(offset):
    return f"{pd.Timestamp('2031-03-01') + pd.Timedelta(days=int(offset)):%Y-%m-%d}"


def make_daily_table(days=60, seed=0):
    normal = np.random.default_rng(seed).normal
    y = 80 + normal(0, 9, days)
    columns = {"y": y, "a": y + normal(0, 2, days), "b": y + normal(3, 3, days)}
    return pd.DataFrame({"date": map(format_day, range(days)), **columns}).round(3)


def make_random_walk(leads, step=1, issues=40, seed=0):
    """Return a random walk, forecast from the day in `seen` at each horizon in `leads`."""
    y = 50 + np.random.default_rng(seed).normal(size=issues * step + 40).cumsum().round(3)
    rows = [
        (
            format_day(origin),
            format_day(origin + lead),
            lead,
            y[origin + lead],
            y[origin - 1],
            y[origin - 6 : origin].mean().round(3),
        )
        for origin in range(6, 6 + issues * step, step)
        for lead in leads
    ]
    return pd.DataFrame(rows, columns=["seen", "date", "horizon", "y", "a", "b"])


class Workspace:
    """Runs commands in a directory, after saving each table as NAME.csv."""

    def __init__(self, path):
        self.path = path

    def run_command(self, arguments, status=0, stdin=None, **tables):
        for name, table in tables.items():
            text = table if isinstance(table, str) else table.to_csv(index=False)
            (self.path / f"{name}.csv").write_text(text)
        return run_recexp(*shlex.split(arguments), cwd=self.path, status=status, stdin=stdin)

    def run_merge(self, arguments, **tables):
        """Return the output rows of `merge` with `arguments`, and the summary's warnings."""
        rows = self.run_command(f"merge {arguments} --summary summary.json", **tables).stdout
        summary = json.loads((self.path / "summary.json").read_text())
        return pd.read_csv(io.StringIO(rows)), summary["warnings"]

    def get_predictions(self, arguments, **tables):
        """Return the predictions of `merge` with `arguments`,
        and assert that there is no warning.
        """
        rows, warnings = self.run_merge(arguments, **tables)
        assert not warnings
        return rows.prediction.tolist()

    def apply_warning_flags(self, arguments, code, **tables):
        """Return the predictions after adding the flags that the warning `code` suggests to
        `arguments`.
        """
        (warning,) = [
            entry for entry in self.run_merge(arguments, **tables)[1] if entry["code"] == code
        ]
        assert shlex.join(warning["flags"]) in warning["message"]
        return self.get_predictions(f"{arguments} {shlex.join(warning['flags'])}")

    def run_inspect(self, arguments, **tables):
        return json.loads(self.run_command(f"inspect {arguments} --json", **tables).stdout)

    def get_suggested_arguments(self, arguments, **tables):
        return shlex.join(self.run_inspect(arguments, **tables)["arguments"])


def infer_plan(table, **options):
    """Return the plan that `merge` infers for the in-memory `table` with `options`."""
    return plan_table(table, options, lambda options: parse_options(options)[1]).plan


def infer_flags(table, **options):
    """Return the flags of `infer_plan`, which must not ask the user to choose."""
    plan = infer_plan(table, **options)
    assert plan.conflict is None, plan.conflict
    return dict(plan.flags)
