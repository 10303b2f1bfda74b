"""--delay, --block and --by."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from support import CASES, SAMPLES, format_csv, get_weights, make_switching_losses, run_recexp

from recexp_cli import merge

MERGERS = ["recursive", "two-level", "parallel", "blend", "none"]
LEARNERS = ["ml-poly", "ridge", "ogd", "mean", f"{CASES / 'plugins' / 'learners.py'}:Mean"]


@pytest.mark.parametrize("merger", MERGERS)
@pytest.mark.parametrize("learner", LEARNERS, ids=lambda name: name[-7:])
@pytest.mark.parametrize(("delay", "block", "first_use"), [(4, 1, 26), (0, 6, 25), (2, 6, 31)])
def test_an_outcome_is_first_used_when_it_is_known(merger, learner, delay, block, first_use):
    generator = np.random.default_rng(0)
    table = {
        "y": generator.random(40),
        "low": generator.random(40) - 1,
        "high": generator.random(40) + 1,
    }
    changed = table | {"y": table["y"] + (np.arange(1, 41) == 21) * 0.7}
    options = {"merger": merger, "learner": learner, "delay": delay, "block": block}
    before, after = (merge(rows, target="y", **options) for rows in (table, changed))
    differs = before["prediction"].to_numpy() != after["prediction"].to_numpy()
    assert np.flatnonzero(differs)[0] + 1 == first_use
    for name in before.column_names:
        if name == "action" or name.startswith("w_"):
            assert before[name][: first_use - 1] == after[name][: first_use - 1]


@pytest.mark.parametrize("merger", MERGERS)
def test_a_block_is_one_round_of_summed_losses(merger):
    losses = np.random.default_rng(0).random((120, 3))
    summed = get_weights(merge(losses.reshape(30, 4, 3).sum(axis=1), merger=merger))
    blocked = get_weights(merge(losses, merger=merger, block=4))
    np.testing.assert_allclose(blocked, summed.repeat(4, axis=0), atol=1e-9)


def test_a_delayed_learner_alone_outputs_its_earlier_weights():
    losses = np.random.default_rng(0).random((50, 3))
    immediate, delayed = (
        get_weights(merge(losses, merger="none", delay=delay)) for delay in (0, 5)
    )
    np.testing.assert_array_equal(delayed[5:], immediate[:-5])


@pytest.mark.parametrize("merger", MERGERS[:-1])
@pytest.mark.parametrize(("segments", "at_most"), [(10, 0.75), (400, 1.02)])
def test_under_delay_long_regimes_are_followed_and_short_ones_are_not(merger, segments, at_most):
    losses = make_switching_losses(8000, 4, segments)
    merged, alone = (merge(losses, merger=name, delay=20) for name in (merger, "none"))
    assert merged["cumulative_loss"][-1].as_py() < at_most * alone["cumulative_loss"][-1].as_py()


@pytest.mark.parametrize("options", [{}, {"delay": 2, "block": 3}, {"learner": "ridge"}], ids=str)
def test_each_series_gives_what_it_gives_alone(options):
    table = pyarrow.csv.read_csv(SAMPLES / "stores.csv")
    together = merge(table, target="sales", by="store", **options)
    assert together["store"].cast(pa.string()) == table["store"]
    for store in table["store"].unique().to_pylist():
        is_store = pc.field("store") == store
        assert together.filter(is_store) == merge(table.filter(is_store), target="sales", **options)


def test_many_series_stop_at_the_first_bad_row_with_all_before_it_written(tmp_path):
    losses = np.random.default_rng(0).random((60_000, 2))
    losses[[50_007, 50_100], 1] = 5
    text = format_csv(
        shop=[f"s{row % 100}" for row in range(60_000)], a=losses[:, 0], b=losses[:, 1]
    )
    (tmp_path / "log.csv").write_text(text)
    flags = ["merge", "--by", "shop", "--tuning", "paper"]
    from_file = run_recexp(*flags, tmp_path / "log.csv", status=1)
    assert "line 50009, column b" in from_file.stderr
    assert from_file.stdout.count("\n") == 50_008
    assert from_file.stdout == run_recexp(*flags, stdin=text, status=1).stdout
