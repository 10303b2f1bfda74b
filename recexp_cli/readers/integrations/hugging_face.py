"""Hugging Face Transformers: the `log_history` of a Trainer's trainer_state.json."""

import os
import re
from collections.abc import Collection

from recexp_cli.readers.integrations.tool import Tool


class HuggingFace(Tool):
    signature = ("step", "epoch", "eval_(.+_)?runtime|train_runtime")
    labels = r"\w+_(runtime|per_second|preparation_time)|total_flos|num_(input_)?tokens(_seen)?"
    step = "step"
    is_one_run = True
    # An evaluation after training is logged at the last step, though it may be of the best model.
    duplicates = "first"
    file_name = "trainer_state.json"
    has_unique_file_name = True
    nan_indicator = "grad_norm"

    def find_training_metric(self, names: Collection[str], metric: str) -> str | None:
        if not re.match("eval[_/]", metric):
            return None
        return next((name for name in ("train/epoch", "epoch") if name in names), None)

    def select_log_files(self, files: list[str]) -> list[str]:
        """Return each run's final file, or else its last checkpoint,
        which has the whole history.
        """
        latest: dict[str, tuple[float, str]] = {}
        for file in files:
            run, step = os.path.dirname(file), float("inf")
            if checkpoint := re.fullmatch(r"checkpoint-(\d+)", os.path.basename(run)):
                run, step = os.path.dirname(run), int(checkpoint[1])
            latest[run] = max(latest.get(run, (-1, "")), (step, file))
        return [file for _, file in latest.values()]
