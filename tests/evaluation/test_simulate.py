"""`recexp simulate`."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import parse_column, parse_rows, run_recexp, run_shell

from recexp_cli.evaluation import simulation
from recexp_cli.evaluation.simulation import SimulatedStream


def test_the_seed_fixes_the_stream():
    first, again, other = (
        run_recexp("simulate", "--rounds", 50, "--seed", n).stdout for n in (1, 1, 2)
    )
    assert first == again != other
    assert len(parse_rows(first)) == 50
    assert list(parse_rows(first)[0]) == [f"e{number}" for number in range(1, 11)]


def test_the_stream_does_not_depend_on_the_batch_size(monkeypatch):
    stream = SimulatedStream(100, 3, 4, noise=0.1, gradual=True)
    ((complete, _),) = stream.generate_batches()
    monkeypatch.setattr(simulation, "_CHUNK_CELLS", 21)
    assert np.array_equal(np.vstack([values for values, _ in stream.generate_batches()]), complete)


def test_each_regime_has_a_new_leader_who_is_better_by_the_gap():
    flags = "--rounds 6000 --experts 2 --segments 6 --gap 0.4 --truth"
    text = run_recexp("simulate", *flags.split()).stdout
    leads = np.array([row["leader"] == "e1" for row in parse_rows(text)])
    assert (np.flatnonzero(np.diff(leads)) + 1).tolist() == [1000, 2000, 3000, 4000, 5000]
    losses = parse_column(text, "e1")
    assert set(losses) == {0, 1}
    assert losses[leads].mean() == pytest.approx(0.1, abs=0.03)
    assert losses[~leads].mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(("change", "step"), [("abrupt", 0.3), ("gradual", 0.003)])
def test_the_lead_passes_at_once_or_over_a_regime(change, step):
    flags = f"--rounds 200 --experts 2 --segments 2 --noise 0 --change {change}"
    losses = parse_column(run_recexp("simulate", *flags.split()).stdout, "e1")
    assert sorted(losses[[0, -1]]) == [0.2, 0.5]
    assert np.abs(np.diff(losses)).max() == pytest.approx(step)


def test_forecast_errors_have_the_requested_noise():
    flags = "--rounds 3000 --experts 2 --segments 1 --forecasts --noise 2"
    text = run_recexp("simulate", *flags.split()).stdout
    errors = sorted(
        (parse_column(text, name) - parse_column(text, "y")).std() for name in ("e1", "e2")
    )
    assert errors == pytest.approx([0.8, 2], rel=0.05)


def test_it_writes_files_and_pipes(tmp_path):
    run_recexp("simulate", "--rounds", 3, "--experts", 1, "-o", tmp_path / "s.parquet")
    assert pq.read_table(tmp_path / "s.parquet").shape == (3, 1)
    merged = run_shell("recexp simulate --rounds 20 --truth | recexp merge --tuning paper").stdout
    assert len(parse_rows(merged)) == 20
    assert run_shell("recexp simulate --rounds 1000000000000 | head -n 2").stdout.count("\n") == 2


@pytest.mark.parametrize(
    "flags",
    ["--rounds 0", "--segments 9 --rounds 8", "--segments 2 --experts 1", "--gap 1", "--noise nan"],
)
def test_invalid_stream_options_are_rejected(flags):
    assert flags.split()[0] in run_recexp("simulate", *flags.split(), status=2).stderr


def test_random_lengths_draw_the_change_points_from_the_seed():
    def get_change_points(seed):
        flags = f"--rounds 2048 --segments 4 --lengths random --truth --noise 0 --seed {seed}"
        rows = parse_rows(run_recexp("simulate", *flags.split()).stdout)
        assert all(float(row[row["leader"]]) == 0.2 for row in rows)
        leaders = np.array([row["leader"] for row in rows])
        return np.flatnonzero(leaders[1:] != leaders[:-1]).tolist()

    first, again, other = map(get_change_points, (1, 1, 2))
    assert first == again != other
    assert len(first) == len(other) == 3


@pytest.mark.parametrize("rounds", [1, 2, 9])
def test_no_regime_of_random_length_is_empty(rounds):
    stream = SimulatedStream(rounds, 2, rounds, gradual=True, random_lengths=True)
    ((_, leaders),) = stream.generate_batches()
    assert np.count_nonzero(np.diff(leaders)) == rounds - 1
