"""The settings and schema flags in a state's header, which fill in what later runs leave open."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.options import normalize_options
from recexp_cli.engine.persistence.container import make_state_error, read_header
from recexp_cli.engine.settings import Settings
from recexp_cli.errors import RecexpError
from recexp_cli.learners.registry import BUILT_IN, is_built_in_loss

# The flags that say what the rows mean. Those that only say how a file is encoded are not stored.
SCHEMA_FLAGS = (
    *("columns", "drop", "keep", "target", "index", "by", "issued", "no_issued", "lag", "on"),
    *("sort", "date_format", "level", "duplicates", "stack", "names", "across", "long", "where"),
    "clip",
)
# A saved flag is not applied if this run has one of the flags that contradict it.
_CONFLICTING_FLAGS = {
    "issued": ("no_issued",),
    "no_issued": ("issued",),
    "sort": ("stream", "next"),
    "stack": ("stream",),
}


def fill_saved_options(path: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options`, with the values that the state file `path` holds for those left open.

    The result also has `typed`, to pass to `StateFile`, and `is_resumed`. A plugin, a custom loss
    and a path are never filled in, because a state must not select code to run or files to read.
    """
    options = normalize_options(options)
    given = {name: value for name, value in options.items() if _is_set(value)}
    header = read_header(path) if path is not None and os.path.isfile(path) else {}
    saved_typed = header.get("schema", {}).get("typed", {})
    typed = _select_schema_flags(given)
    options |= {"typed": saved_typed | typed, "is_resumed": bool(header)}
    if not header:
        return options
    for name, value in _get_schema_flags(header).items():
        if any(options.get(other) for other in _CONFLICTING_FLAGS.get(name, ())):
            continue
        if name in ("drop", "keep"):
            value = _merge_column_names(name, value, saved_typed, typed)
        elif (name in typed and typed[name] != saved_typed.get(name)) or (
            name == "on" and "actuals" not in given
        ):
            continue
        options[name] = _to_tuples(value)
    has_target = options.get("target") is not None or "actuals" in given
    saved = _select_fillable_settings(header["settings"], has_target)
    return options | {name: value for name, value in saved.items() if name not in given}


def _is_set(value: Any) -> bool:
    return value is not None and not (isinstance(value, tuple | list | dict) and not value)


def _to_plain_data(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `values` as they are after a JSON round trip."""
    return dict(json.loads(json.dumps(values, default=repr)))


def _to_tuples(value: Any) -> Any:
    return tuple(map(_to_tuples, value)) if isinstance(value, list) else value


def _select_schema_flags(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the schema flags that are set in `options`, as plain data."""
    flags = {name: options.get(name) for name in SCHEMA_FLAGS}
    flags["lag"] = None if flags["lag"] is None else str(flags["lag"])
    return _to_plain_data(
        {name: value for name, value in flags.items() if _is_set(value) and value is not False}
    )


def _get_schema_flags(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the schema flags in `header`. A release before 2.0 stored only the column roles."""
    if "schema" in header:
        # Inference can replace a typed flag, as --long replaces --columns, which is then unset.
        return dict.fromkeys(header["schema"]["typed"]) | dict(header["schema"]["flags"])
    settings, roles = header["settings"], header.get("roles", {})
    flags = {name: settings[name] for name in ("target", "index")}
    flags["by"] = settings["by"] and settings["by"].split(",")
    flags |= {"issued": roles.get("issued"), "lag": header.get("lag")}
    if flags["issued"] or flags["lag"] or settings.get("pool"):  # the index could be inferred
        flags["index"] = flags["index"] or roles.get("index")
    return _select_schema_flags(flags)


def _merge_column_names(
    flag: str, saved: list[str] | None, saved_typed: Mapping[str, Any], typed: Mapping[str, Any]
) -> list[str]:
    """Return the names for `flag`, --drop or --keep: those in `typed`, and the `saved` ones.

    Typing `flag` replaces the names typed for it earlier, but not the inferred ones. A name that
    is newly typed for another flag gives up its saved role.
    """
    released = set(saved_typed.get(flag, ()) if flag in typed else ())
    for other in ("columns", "drop", "keep"):
        released |= set(typed.get(other, ())) - set(saved_typed.get(other, ()))
    names = [*typed.get(flag, ()), *(name for name in saved or () if name not in released)]
    return list(dict.fromkeys(names))


def _select_fillable_settings(saved: Mapping[str, Any], has_target: bool) -> dict[str, Any]:
    """Return the `saved` settings that differ from the defaults and select no code."""
    defaults = _get_default_settings()
    settings = {
        name: saved[name] for name in defaults if saved.get(name) not in (None, defaults[name])
    }
    if settings.get("learner") not in BUILT_IN:
        settings = {name: settings[name] for name in settings.keys() - {"learner", "params"}}
    if not has_target or not is_built_in_loss(settings.get("loss", "")):
        settings.pop("loss", None)
    return {name: _to_tuples(value) for name, value in settings.items()}


def _get_default_settings() -> dict[str, Any]:
    """Return the defaults, which apply to settings added after a state was saved."""
    return _to_plain_data(asdict(Settings()))


def serialize_arguments(
    config: RunConfig, options: ReadOptions, typed: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the header keys for `config` and `options`. `typed` are the user's schema flags."""
    settings = {field.name: getattr(config.settings, field.name) for field in fields(Settings)}
    del settings["next"]
    settings |= {
        # A plugin file is identified by its base name, so its directory can move.
        "learner": os.path.basename(config.learner_name),
        "params": dict(config.settings.params),
        "loss": config.settings.loss if config.has_components else config.loss and config.loss.name,
        "loss_range": config.loss_range,
        # Always stored as False, so that a state that claims to be trusted is rejected.
        "trust_state": False,
    }
    for role in ("target", "index", "by"):
        column = ",".join(options.by) or None if role == "by" else getattr(options, role)
        settings[role] = column and column.strip().casefold()
    # The order is inferred from each input, and a stored --sort would make a live pipe wait.
    flags = _select_schema_flags(vars(options) | {"sort": typed.get("sort")})
    schema = {"flags": flags, "typed": typed}
    return {"settings": _to_plain_data(settings), "lag": flags.get("lag"), "schema": schema}


def validate_settings(path: str, header: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """Raise RecexpError if `settings` differ from those in the `header` of the state `path`."""
    saved = _get_default_settings() | header["settings"]
    if saved["index"] is None and header.get("roles", {}).get("index"):
        saved["index"] = settings["index"]  # It was inferred, or `Merger` named it.
    if changed := [name for name, value in settings.items() if saved.get(name) != value]:
        saved_flags, current_flags = (
            ", ".join(_format_flag(name, values.get(name)) for name in changed)
            for values in (saved, settings)
        )
        raise make_settings_error(path, saved_flags, current_flags)


def make_settings_error(path: str, saved_flags: str, current_flags: str) -> RecexpError:
    reason = f"was saved with other settings ({saved_flags}; now {current_flags})"
    return make_state_error(path, f"{reason}; use those, or another --state")


def _format_flag(name: str, value: Any) -> str:
    """Return the command-line form of the setting `name` with `value`."""
    flag = "--param" if name == "params" else "--" + name.replace("_", "-")
    if value is None or value is False or value in ({}, []):
        return f"no {flag}"
    if isinstance(value, dict):
        return " ".join(f"{flag} {key}={item}" for key, item in value.items())
    words = value if isinstance(value, list) else [] if value is True else [value]
    return " ".join([flag, *map(str, words)])
