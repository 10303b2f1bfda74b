"""Compares adding an expert between two batches with adding it between two runs."""

import numpy as np
import pandas as pd
import pytest

from recexp_cli import merge
from recexp_cli.engine.merge_job import MergeJob
from recexp_cli.engine.options import parse_options
from recexp_cli.engine.persistence.joining import add_experts
from recexp_cli.readers import open_table_log
from recexp_cli.text import ignore_arguments


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "extra_options", [{}, {"merger": "auto", "pool": True, "interval": 80}], ids=str
)
def test_pending_forecasts_and_all_series_are_preserved(extra_options, tmp_path):
    log = pd.DataFrame(np.random.default_rng(0).normal(9, 1, (40, 4)), columns=[*"yabc"])
    log = log.assign(shop=["n", "s"] * 20, day=np.arange(40) // 2)
    first, rest = log[:24].drop(columns="c").assign(y=log.y[:20]), log[20:]
    options = {"target": "y", "by": "shop", "index": "day", "lag": 1, **extra_options}
    merge(first, state=tmp_path / "s", **options)
    expected = merge(rest, state=tmp_path / "s", **options).to_pandas()

    config, read_options = parse_options(options)
    before, after = (open_table_log(part, read_options, ignore_arguments) for part in (first, rest))
    before.live = True
    run = MergeJob(config, before, None, "all").run
    list(run.process_batch(next(before.batches)))
    add_experts(run, after.schema.names)
    (decisions,) = run.process_batch(next(after.batches))
    assert list(decisions.loss) == list(expected.loss)
    assert list(decisions.weights[:, 2]) == list(expected.w_c)
