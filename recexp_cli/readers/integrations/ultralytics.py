"""Ultralytics YOLO: the results.csv in each run's directory."""

import re
from collections.abc import Collection

from recexp_cli.readers.integrations.tool import Tool


class Ultralytics(Tool):
    metadata_columns = r"(x/lr|lr/pg)\d+"
    signature = ("epoch", r"train/(\w+_)?loss", r"val/(\w+_)?loss")
    step = "epoch"
    is_one_run = appends_on_resume = True
    file_name = "results.csv"

    def find_training_metric(self, names: Collection[str], metric: str) -> str | None:
        has_rates = any(re.fullmatch(self.metadata_columns, name) for name in names)
        if not (has_rates and metric.startswith(("val/", "metrics/"))):
            return None
        return next((name for name in names if re.fullmatch(self.signature[1], name)), None)

    def find_unmeasured_metrics(self, names: Collection[str]) -> tuple[str | None, list[str]]:
        """Return the validation metrics, which are all 0 in an epoch that was not validated."""
        losses = [name for name in names if re.fullmatch(r"val/(box_)?loss", name)]
        if not losses or not any(re.fullmatch(self.metadata_columns, name) for name in names):
            return None, []
        return losses[0], [name for name in names if name.startswith(("val/", "metrics/"))]
