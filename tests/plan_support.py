"""Infer the plan for tables that a test writes, and read them with it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from reading_support import build_read_options

from recexp_cli.readers.planning import plan_files


@dataclass
class Reading:
    flags: dict
    conflict: object = None
    values: pd.DataFrame | None = None
    targets: np.ndarray | None = None
    series_count: int = 1

    @property
    def means(self):
        return self.values.mean().to_dict()


def write_files(files):
    for name, table in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(table if isinstance(table, str) else table.to_csv(index=False))
    return list(files)


def read_inferred(files, **flags):
    """Return the `Reading` of one table, or of a dict of them by path, in the working directory."""
    paths = write_files(files if isinstance(files, dict) else {"table.csv": files})
    planned = plan_files(paths, flags, build_read_options)
    if planned.plan.conflict:
        return Reading(dict(planned.plan.flags), planned.plan.conflict)
    log = planned.open_log(build_read_options(planned.options), id)
    batches = list(log.batches)
    values = pd.DataFrame(np.vstack([b.values for b in batches]), columns=log.schema.names)
    targets = np.concatenate([b.targets for b in batches]) if log.schema.target else None
    series_count = len(batches[-1].series.names) if batches[-1].series else 1
    return Reading(dict(planned.plan.flags), None, values, targets, series_count)
