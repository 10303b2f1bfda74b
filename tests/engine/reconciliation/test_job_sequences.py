"""Compares daily runs that are repeated, missed, corrected, rolled back and killed with a reference
model of the rules in docs/production.md.
"""

import json
import signal
import subprocess
import sys
from collections import Counter, defaultdict
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from recexp_cli.cli.merge import merge

FLAGS = "today.csv --actuals actuals.csv --target y --by shop --index day --issued made -q "
FLAGS += "--merger none --learner leader --state state --summary summary.json --append -o"
KEYS = ["shop", "made", "day"]
DAYS = 14
# Runs the command, and kills it just before it publishes a given file.
KILL_SCRIPT = """
import os, signal, sys
from recexp_cli.cli.main import main
from recexp_cli.files import Destination
fatal, publish = sys.argv.pop(1), Destination.publish_file
def kill_or_publish(self, sync):
    if self.path.startswith(fatal):
        os.kill(os.getpid(), signal.SIGKILL)
    publish(self, sync)
Destination.publish_file = kill_or_publish
main()
"""


class Shop:
    """Follows the expert with the least squared error over the outcomes known at issue time."""

    def __init__(self):
        self.pending, self.scored = {}, {}  # by (made, day): the values and the prediction
        self.outcomes, self.known_until, self.learned = {}, -1, set()

    def predict(self, made, values):
        """Return the prediction, or None if an outcome from after `made` has been learned."""
        self.learned |= {key for key in self.scored if key[1] <= made}
        self.known_until = max([day for _, day in self.learned], default=-1)
        if self.known_until > made:
            return None
        errors = [(self.scored[key][0] - self.outcomes[key[1]]) ** 2 for key in self.learned]
        return values[np.argmin(np.sum(errors, axis=0))] if errors else values.mean()

    def process_day(self, forecasts, actuals, event_counts):
        """Yield the key, the prediction and the loss of each row that is written."""
        self.outcomes |= actuals
        for key in [key for key in self.pending if key[1] in self.outcomes]:
            yield self.record_row(key, *self.pending.pop(key))
        for key, values in sorted(forecasts.items()):
            before = self.scored.get(key) or self.pending.get(key)
            if before and (before[0] == values).all():
                continue
            prediction = None if key in self.scored else self.predict(key[0], values)
            event_counts[bool(before), prediction is None] += 1
            if prediction is not None or not before:
                yield self.record_row(
                    key, values, values.mean() if prediction is None else prediction
                )
        began = min([day for _, day in (*self.pending, *self.scored)], default=np.inf)
        self.outcomes = {day: y for day, y in self.outcomes.items() if day >= began}

    def record_row(self, key, values, prediction):
        outcome = self.outcomes.get(key[1], np.nan)
        (self.pending if np.isnan(outcome) else self.scored)[key] = values, prediction
        return key, prediction, (prediction - outcome) ** 2


class Job:
    def __init__(self, output):
        self.arguments = [*FLAGS.split(), output]
        self.shops, self.standing, self.happened = defaultdict(Shop), {}, Counter()

    def read_history(self):
        path = self.arguments[-1]
        return pd.read_csv(path) if path.endswith(".csv") else pd.read_parquet(path)

    def make_backup(self):
        return Path("state").read_bytes(), deepcopy(self.shops)

    def restore_backup(self, backup):
        Path("state").write_bytes(backup[0])
        self.shops = deepcopy(backup[1])

    def update_model(self, forecasts, actuals):
        for name in "ns":
            rows, known = forecasts[forecasts.shop == name], actuals[actuals.shop == name]
            sent = {(row.made, row.day): np.array([row.a, row.b]) for row in rows.itertuples()}
            outcomes = dict(zip(known.day, known.y, strict=True))
            for key, *row in self.shops[name].process_day(sent, outcomes, self.happened):
                self.standing[name, *key] = row

    def run_merge(self, forecasts, actuals, kill_before=None):
        forecasts.to_csv("today.csv", index=False)
        actuals.to_csv("actuals.csv", index=False)
        if kill_before is None:
            merge.main(self.arguments, standalone_mode=False)
            self.update_model(forecasts, actuals)
            pending = json.loads(Path("summary.json").read_text())["pending"]
            assert pending == sum(len(shop.pending) for shop in self.shops.values())
        else:
            state, shops = self.make_backup()
            command = [sys.executable, "-c", KILL_SCRIPT, kill_before, "merge", *self.arguments]
            assert subprocess.run(command).returncode == -signal.SIGKILL
            assert Path("state").read_bytes() == state
            if kill_before == "state":
                self.update_model(forecasts, actuals)
            self.shops = shops
        self.check_history()

    def check_history(self):
        last = (
            self.read_history().astype({"made": int, "day": int}).drop_duplicates(KEYS, keep="last")
        )
        last = last.set_index(KEYS)
        assert set(last.index) == set(self.standing)
        for key, (prediction, loss) in self.standing.items():
            assert last.prediction[key] == pytest.approx(prediction), key
            # A state that was rolled back has yet to score what the history has scored.
            assert np.isnan(loss) or last.loss[key] == pytest.approx(loss), key


@pytest.mark.parametrize("seed", range(6))
def test_the_last_history_row_of_each_forecast_is_current(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(seed)
    keys = [(shop, made, made + h) for made in range(DAYS) for shop in "ns" for h in (1, 3)]
    archive = pd.DataFrame(keys, columns=KEYS)
    archive[["a", "b"]] = random.normal(50, 5, (len(keys), 2)).round(3)
    actuals = pd.DataFrame([(s, day) for s in "ns" for day in range(DAYS + 3)], columns=KEYS[::2])
    actuals["y"] = random.normal(50, 5, len(actuals)).round(3)
    comes = actuals.day + random.choice([-1, 0, 0, 0, 2], len(actuals))
    job = Job(["history.csv", "history/", "history.parquet"][seed % 3])

    def select_inputs(day, since=None):
        rows = archive[archive.made.between(day if since is None else since, day)]
        known = actuals[comes.between(day if since is None else since, day)]
        return rows.sample(frac=1, random_state=random), known

    job.run_merge(*select_inputs(0))
    events = ["repeated", "missed", "corrected", "mended", "late", "rolled back", "archive"]
    events = random.permutation([*events, *events[1:5], "history", "state"]).tolist()
    backups = {0: job.make_backup()}
    for day, event in enumerate(events, 1):
        forecasts, known = select_inputs(day, 0 if event == "archive" else None)
        if event in ("history", "state"):
            job.run_merge(forecasts, known, kill_before=event)
        if event == "mended":
            job.run_merge(forecasts, known)
            job.run_merge(forecasts.assign(a=900.0), known)
        if event != "missed":
            job.run_merge(forecasts, known)
        if event == "repeated":
            rows = len(job.read_history())
            job.run_merge(forecasts, known)
            assert len(job.read_history()) == rows
        if event in ("corrected", "late"):
            made = day - (event == "late")
            archive.loc[archive.made == made, "b"] += 1
            job.run_merge(select_inputs(made)[0], known)
        if event == "rolled back":
            job.run_merge(forecasts.assign(b=-900.0), known)
            job.restore_backup(backups[since := max(day - 2, 0)])
            for again in range(since + 1, day + 1):
                job.run_merge(*select_inputs(again))
        backups[day] = job.make_backup()
    job.run_merge(archive, actuals)
    assert job.read_history().drop_duplicates(KEYS, keep="last").loss.notna().all()
    # Both new and corrected forecasts have come in time, and too late.
    assert len(job.happened) == 4
