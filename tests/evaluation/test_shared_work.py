"""Where `auto` is equivalent to `blend`, evaluate replays only one of them."""

import numpy as np
import pytest

from recexp_cli import evaluate, merge


@pytest.mark.parametrize(
    ("offset", "options", "is_shared"),
    [
        (0, {}, True),
        (0, {"delay": 2, "block": 3, "pick": "sticky", "by": "shop"}, True),
        (0, {"target": "c", "learner": "ridge"}, True),
        (500, {}, False),
        (0, {"target": "c"}, False),
    ],
    ids=str,
)
def test_shared_replay_matches_merge(offset, options, is_shared):
    values = np.random.default_rng(0).random((3, 400))
    values[1, 50::7] = np.nan
    table = {"shop": ["n", "s"] * 200, "a": values[0] + offset, "b": values[1], "c": values[2]}
    methods = {method["name"]: method for method in evaluate(table, **options)["methods"]}
    rows = {name: merge(table, merger=name, **options) for name in ("auto", "blend")}
    for name, method_rows in rows.items():
        assert methods[name]["mean_loss"] == pytest.approx(np.mean(method_rows["loss"]), rel=1e-12)
    assert (methods["auto"]["seconds"] == methods["blend"]["seconds"]) == is_shared
    assert rows["auto"].equals(rows["blend"]) == is_shared
