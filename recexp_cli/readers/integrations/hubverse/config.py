"""Reads hub-config as the hubverse's schemas define it."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

# hubData gives a column with values of several types the first of these that occurs.
_TYPES = ("string", "date32", "double", "int32", "bool")
_PYTHON_TO_ARROW_TYPE = {float: "double", int: "int32", bool: "bool"}


class HubConfig:
    """The settings in a hub's hub-config. Any that are absent are inferred from the data."""

    def __init__(self, root: str) -> None:
        self._root = root
        self.read_errors: list[str] = []  # one message for each file that exists but is unusable
        # The task id that names the target, and each target's time unit.
        self.target_key = "target"
        self.time_units: dict[str | None, str] = {}
        # The task ids that hold the round's id and the outcome's date.
        self.round_column: str | None = None
        self.date_column: str | None = None
        self.derived: set[str] = set()
        # The Arrow type of each column of a submission.
        self.types: dict[str, str] = {}
        # For each quantile task: the values of its ids, and whether its quantiles are integers.
        self.tasks: list[tuple[dict[str, set[str]], bool]] = []
        with self._load_file("tasks.json") as config:
            self._read_tasks(config)
        with self._load_file("target-data.json") as config:
            self.date_column = config.get("date_col")

    @contextmanager
    def _load_file(self, name: str) -> Iterator[Any]:
        """Yield the parsed JSON file `name`, and record read or schema errors in `read_errors`."""
        path, config = os.path.join(self._root, "hub-config", name), {}
        try:
            with open(path, "rb") as file:
                config = json.load(file)
        except (OSError, ValueError, RecursionError) as error:
            self.read_errors += [f"{path} cannot be read ({error})"] * os.path.exists(path)
        try:
            yield config
        except LookupError, TypeError, AttributeError:
            self.read_errors.append(f"{path} does not follow the hubverse's schema")

    def _read_tasks(self, config: Any) -> None:
        values: dict[str, list[Any]] = {"output_type_id": [], "value": []}
        for round_config in config.get("rounds", ()):
            if round_config.get("round_id_from_variable"):
                self.round_column = round_config["round_id"]
            self.derived.update(
                round_config.get("derived_task_ids", config.get("derived_task_ids")) or ()
            )
            for task in round_config["model_tasks"]:
                ids = {
                    name: _list_allowed_values(id_values)
                    for name, id_values in task.get("task_ids", {}).items()
                }
                for metadata in task.get("target_metadata", ()):
                    # Before version 5 there could be several keys, and each could be a list.
                    self.target_key, target = next(
                        iter((metadata.get("target_keys") or {self.target_key: None}).items())
                    )
                    target = target[0] if isinstance(target, list) else target
                    self.time_units[target] = metadata.get("time_unit")
                for name, id_values in ids.items():
                    values.setdefault(name, []).extend(id_values)
                for output_type, rules in task.get("output_type", {}).items():
                    is_integer = rules.get("value", {}).get("type") == "integer"
                    values["value"].append(1 if is_integer else 1.0)
                    values["output_type_id"] += _list_allowed_values(
                        rules.get("output_type_id", {})
                    )
                    if rules.get("output_type_id_params", {}).get("type") == "character":
                        values["output_type_id"].append("")
                    if output_type == "quantile":
                        texts = {name: set(map(str, id_values)) for name, id_values in ids.items()}
                        self.tasks.append((texts, is_integer))
        self.types = {
            name: _infer_arrow_type(id_values) for name, id_values in values.items() if id_values
        }
        declared_type = config.get("output_type_id_datatype", "auto")
        has_text_ids = self.types.get("output_type_id") in ("string", "date32")
        is_text = has_text_ids if declared_type == "auto" else declared_type == "character"
        self.types["output_type_id"] = "string" if is_text else "double"


def read_output_directory_name(root: str) -> str:
    """Return `model_output_dir` from the admin.json of the hub at `root`, or its default."""
    with (
        suppress(OSError, ValueError, LookupError, TypeError),
        open(os.path.join(root, "hub-config", "admin.json"), "rb") as file,
    ):
        return str(os.path.normpath(json.load(file)["model_output_dir"]))
    return "model-output"


def _list_allowed_values(values: Any) -> list[Any]:
    allowed = (*(values.get("required") or ()), *(values.get("optional") or ()))
    return [value for value in allowed if value not in (None, "NA")]


def is_date(value: object) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)))


def _infer_arrow_type(values: Sequence[Any]) -> str:
    types = {
        _PYTHON_TO_ARROW_TYPE.get(type(value), "date32" if is_date(value) else "string")
        for value in values
    }
    return min(types, key=_TYPES.index)
