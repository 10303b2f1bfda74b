"""A state with a pool and pending forecasts, saved by release 1.1.0 after ten daily runs.

Its files must never be regenerated. Later releases may improve `auto`, but not these forecasts.
"""

import shutil

import pandas as pd
import pytest
from support import CASES, SAMPLES

from recexp_cli import merge

KEYS = ["made", "region", "horizon", "date"]


def test_its_forecasts_are_scored_as_made_and_what_it_learned_is_kept(tmp_path):
    state = shutil.copy(CASES / "states" / "v2-morning.state", tmp_path)
    pending = pd.read_csv(CASES / "states" / "v2-morning.pending.csv").set_index(KEYS)
    forecasts, actuals = (
        pd.read_csv(SAMPLES / "morning" / f"{name}.csv") for name in ("forecasts", "actuals")
    )
    options = {"by": ["region", "horizon"], "index": "date", "issued": "made", "actuals": actuals}
    options |= {"merger": "auto", "pool": True, "interval": 90}
    rows = merge(forecasts[:66], state=state, **options).to_pandas().set_index(KEYS)
    scored, new = rows.loc[pending.index], rows.drop(pending.index)
    assert (len(scored), len(new)) == (12, 6)
    for name in ("round", "prediction", "correction", "lower_90", "w_vendor"):
        assert list(scored[name]) == pytest.approx(list(pending[name]), rel=1e-12)
    assert scored["loss"].notna().all()
    uninterrupted = merge(forecasts[:66], **options).to_pandas().set_index(KEYS).loc[new.index]
    assert list(new["round"]) == [11] * 6
    # An older `auto` processed its ten days, and they are still far better than a new state.
    fresh = merge(forecasts[60:66], **options).to_pandas().set_index(KEYS).loc[new.index]
    resumed, initial = (
        (result.prediction - uninterrupted.prediction).abs().max() for result in (new, fresh)
    )
    assert resumed < initial / 3
    assert list(new["prediction"]) == pytest.approx(list(uninterrupted["prediction"]), rel=5e-3)
