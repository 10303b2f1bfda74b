import warnings

import pytest

from recexp_cli import merge


@pytest.fixture
def send(tmp_path):
    """Merge on one state.

    The result's `attrs["ignored"]` is the text of the ignored-rows warnings.
    """

    def run_merge(table, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rows = merge(table, state=tmp_path / "s", **{"target": "y", "index": "day"} | options)
        rows = rows.to_pandas()
        messages = [
            warning.message
            for warning in caught
            if getattr(warning.message, "code", "") == "ignored-rows"
        ]
        rows.attrs["ignored"] = " ".join(map(str, messages))
        return rows

    return run_merge
