"""Splits flags or keyword arguments into a run configuration and read options."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.settings import Settings


def normalize_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options` with the API's alternative types converted to those of the flags."""
    values = dict(options)
    for name in ("columns", "drop", "keep", "by", "interval"):
        if (value := values.get(name)) is not None:
            values[name] = (value,) if isinstance(value, str | int | float) else tuple(value)
    if isinstance(values.get("index"), list | tuple):
        values["index"] = ",".join(values["index"])
    if isinstance(values.get("on"), Mapping):
        values["on"] = tuple(values["on"].items())
    return values


def parse_options(options: Mapping[str, Any]) -> tuple[RunConfig, ReadOptions]:
    """Return the run configuration and read options for `options`, where None means the default."""
    given = {name: value for name, value in normalize_options(options).items() if value is not None}
    read_values, setting_values = (
        {field.name: given[field.name] for field in fields(options_class) if field.name in given}
        for options_class in (ReadOptions, Settings)
    )
    if "level" in given and not given.get("classes"):
        setting_values["quantiles"] = True
    has_target = "target" in given or "actuals" in given
    config = RunConfig(Settings(**setting_values), has_target)
    return config, config.adapt_read_options(ReadOptions(**read_values))
