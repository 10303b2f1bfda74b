"""`Merger`: process one round per call."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import wraps
from threading import RLock
from typing import Any, Unpack, cast

from recexp_cli.api.components import ComponentParser, get_input_columns
from recexp_cli.api.diagnostics import create_diagnostics
from recexp_cli.api.options import MergerOptions, validate_option_names
from recexp_cli.api.rows import (
    Decision,
    iterate_decisions,
    parse_numbers,
    parse_row,
    to_python_scalar,
)
from recexp_cli.data.labels import format_series_name
from recexp_cli.data.rounds import RoundBatch, Schema, Times
from recexp_cli.data.times import TimeParser, parse_lag
from recexp_cli.engine import late_outcomes
from recexp_cli.engine.options import parse_options
from recexp_cli.engine.persistence.arguments import fill_saved_options
from recexp_cli.engine.persistence.container import read_header
from recexp_cli.engine.persistence.file import StateFile
from recexp_cli.engine.reconciliation.plan import RunMode
from recexp_cli.engine.run import Run
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.learners.registry import BUILT_IN, is_built_in_loss

Values = Mapping[str, float | str | None] | Iterable[float | str | None]
_MODE = RunMode(saved=True, live=True, as_made=True)


def _synchronize_method[Method: Callable[..., Any]](method: Method) -> Method:
    """Wrap `method` to hold the instance's lock, because all series share one model object."""

    @wraps(method)
    def call_with_lock(self: Merger, *args: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *args, **options)

    return cast(Method, call_with_lock)


class Merger:
    """Processes one round per call. Thread-safe.

    `columns` names the experts, or a live learner's features. With `target=True` the experts give
    forecasts rather than losses; a live learner needs it too, unless it scores itself.
    """

    def __init__(
        self, columns: Sequence[str] = (), *, target: bool = False, **options: Unpack[MergerOptions]
    ) -> None:
        validate_option_names(options, MergerOptions.__annotations__)
        if isinstance(columns, str) or len(set(columns)) < len(columns):
            raise UsageError("columns must be a list of names, each given once")
        self._report = create_diagnostics(options)
        self._lock = RLock()
        self._checksums: dict[str, str] = {}  # of the files loaded or saved, by real path
        target_name = "target" if target else None
        self._config, self._read_options = parse_options({**options, "target": target_name})
        self._start_run(
            self._resolve_components(
                Schema(tuple(columns), ("index",), target=target_name, index="index")
            )
        )

    def _resolve_components(self, schema: Schema, votes: bool = False) -> Schema:
        """Return `schema` with its columns grouped into quantiles or classes, if configured."""
        self._component_parser: ComponentParser | None = None
        if self._config.has_components:
            self._component_parser = ComponentParser(schema, self._config.settings.quantiles, votes)
        return self._component_parser.schema if self._component_parser else schema

    def _parse_row(self, values: Values, location: str) -> Any:
        """Return `values` as an array of one row. `location` prefixes error messages."""
        names = self._run.schema.names
        return (
            self._component_parser.parse_row(values, location)
            if self._component_parser
            else parse_row(values, names, location)
        )

    def _start_run(self, schema: Schema, state: StateFile | None = None) -> None:
        """Create the run for `schema`, resuming from `state` if given."""
        schema = replace(schema, lagged=self._read_options.lag is not None)
        self._run = (
            state.resume_run(schema, self._report, _MODE)
            if state
            else Run(self._config, schema, report=self._report, mode=_MODE)
        )
        self._lag = parse_lag(self._read_options.lag)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Unpack[MergerOptions]) -> Merger:
        """Resume from a state file that `save` or `recexp merge --state` wrote, with its settings.

        A plugin or a custom loss must be passed again in `options`. A plugin's pickle may
        refer only to model classes and containers, unless `trust_state` is true.
        """
        validate_option_names(options, MergerOptions.__annotations__)
        if not (header := read_header(path := os.fspath(path))):
            raise RecexpError(f"the state file {path} does not exist")
        settings = header["settings"] | {"lag": header.get("lag")}
        # A state file must never select code to import.
        if settings["copies"]:
            settings["learner"] = None
        elif settings["learner"] not in BUILT_IN and options.get("learner") is None:
            raise UsageError(f"{path} holds the plugin {settings['learner']}; give it as learner=")
        if not is_built_in_loss(settings["loss"] or "") and options.get("loss") is None:
            raise UsageError(f"{path} was saved with the loss {settings['loss']}; give it as loss=")
        settings["target"] = settings["target"] or header.get("target")
        settings["by"] = settings["by"] and settings["by"].split(",")
        merger = cls.__new__(cls)
        merger._lock = RLock()
        merger._report = create_diagnostics(options)
        merger._config, merger._read_options = parse_options(
            fill_saved_options(path, {**settings, **options})
        )
        roles = header.get("roles") or {name: header["settings"][name] for name in ("index", "by")}
        roles["index"] = roles["index"] or "index"
        labels = header.get("labels") or []
        labels += [name for name in [roles["index"]] if name not in labels]
        columns = (
            get_input_columns(header) if merger._config.has_components else tuple(header["columns"])
        )
        schema = Schema(columns, tuple(labels), target=settings["target"], **roles)
        schema = merger._resolve_components(schema, bool(header.get("votes")))
        merger._read_options = replace(merger._read_options, target=header["settings"]["target"])
        with closing(StateFile(path, merger._config, merger._read_options)) as state:
            merger._start_run(schema, state)
        merger._checksums = {os.path.realpath(path): state.checksum}
        return merger

    @_synchronize_method
    def save(self, path: str | os.PathLike[str]) -> None:
        """Atomically save the learned state and the pending forecasts to `path`.

        Raise RecexpError instead of replacing a file that is not a state, a state that another run
        has saved since this one used it, or a state with other settings or more rounds.
        """
        path, real_path = os.fspath(path), os.path.realpath(path)
        with closing(StateFile(path, self._config, self._read_options, replaces=True)) as state:
            state.validate_replacement(self._run, self._checksums.get(real_path))
            state.write_content(state.encode_run(self._run))
        self._checksums[real_path] = state.checksum

    @property
    def weights(self) -> dict[str, Any]:
        """The weights for the next round. With several series, a mapping of them by series name."""
        return dict(self._run.build_summary()["next_weights"])

    @_synchronize_method
    def summary(self) -> dict[str, Any]:
        """Return the totals so far, as `--summary` writes them."""
        for message in self._run.collect_messages():
            self._report(message)
        return self._run.build_summary() | {"warnings": self._report.serialize_warnings()}

    @_synchronize_method
    def step(self, values: Values = (), target: Any = None) -> Decision | None:
        """Make a decision, then learn from `values` and `target`. With no target, only decide.

        An expert whose value is omitted, None or NaN is asleep. If all are, return None.
        """
        schema = self._run.schema
        if schema.timed or schema.by is not None:
            raise UsageError("these rows have times or series, so use forecast() and observe()")
        location = f"round {self._run.model.rounds + 1}"
        row = self._parse_row(values, location)
        return self._process_batch(
            RoundBatch(row, [], [], self._parse_target(target, location), lambda _: location)
        )

    @_synchronize_method
    def forecast(
        self, values: Values, index: Any, *, issued: Any = None, series: Any = None
    ) -> Decision | None:
        """Make a decision, and store the forecast until `observe` gives the outcome for `index`.

        Pass `issued` and `series` with every forecast or with none. Return None if all experts are
        asleep, or if the loaded state has already learned this row.
        """
        if not self._config.has_target:
            raise UsageError("to forecast, make the Merger with target=True")
        self._fix_key_columns(issued is not None, series)
        schema, location = self._run.schema, f"the forecast for {index}"
        keys = _format_series_keys(series)
        label_values = dict(zip((schema.by or "").split(","), keys, strict=False))
        label_values |= {schema.issued or "": str(issued), schema.index or "": str(index)}
        labels = [[label_values.get(name)] for name in schema.labels]
        row = self._parse_row(values, location)
        batch = RoundBatch(row, labels, [], self._parse_target(None, location), lambda _: location)
        batch.index = self._parse_time(index, location)
        batch.issued = None if issued is None else self._parse_time(issued, location)
        if schema.timed:
            time_types = {batch.index.time_type, (batch.issued or batch.index).time_type}
            if (
                len(time_types) > 1
                or "text" in time_types
                or not self._lag.is_compatible_with(batch.index.time_type)
            ):
                raise RecexpError(
                    f"{location}: index, issued and lag must be all numeric or all temporal; "
                    f"got index={index!r}, issued={issued!r}, lag={self._read_options.lag!r}"
                )
            batch.due = self._lag.compute_due_times(batch.index.values)
        if keys:
            batch.series = self._run.series.encode_name(format_series_name(keys))
        return self._process_batch(batch)

    @_synchronize_method
    def observe(self, index: Any, target: Any, *, series: Any = None) -> list[Decision]:
        """Record `target` as the outcome for `index`, and return its original forecasts, scored."""
        run, location = self._run, f"the outcome for {index}"
        if to_python_scalar(target) is None:
            raise RecexpError(f"{location} is empty")
        (key,), (outcome,) = (
            self._parse_time(index, location).get_keys(),
            self._parse_target(target, location),
        )
        if series is None and run.schema.by is not None:
            raise UsageError(f"{location}: the forecasts have series, so give this one's too")
        code = (
            run.series.find_code(format_series_name(_format_series_keys(series)))
            if series is not None
            else 0
        )
        batches = None if code is None else late_outcomes.score_at_index(run, code, key, outcome)
        if batches is None:
            series_suffix = "" if series is None else f" in the series {series}"
            raise RecexpError(f"{location}: no forecast was made for it{series_suffix}")
        return [decision for decisions in batches for decision in iterate_decisions(run, decisions)]

    def _fix_key_columns(self, has_issue_time: bool, series: Any) -> None:
        """Let the first forecast fix whether rows have issue times and series; check the rest."""
        schema, key_count = self._run.schema, len(_format_series_keys(series))
        if (schema.issued is not None, len(self._read_options.by)) == (has_issue_time, key_count):
            return
        if self._run.build_summary()["rounds"]:
            raise UsageError("give issued and series with every forecast of a Merger, or with none")
        by = ("series",) if key_count == 1 else tuple(f"series_{n + 1}" for n in range(key_count))
        self._read_options = replace(self._read_options, by=by)
        labels = (*by, *["issued"] * has_issue_time, schema.index or "")
        roles: dict[str, Any] = {
            "by": ",".join(by) or None,
            "issued": "issued" if has_issue_time else None,
        }
        self._start_run(replace(schema, labels=labels, **roles))

    def _parse_time(self, value: Any, location: str) -> Times:
        """Parse `value` as an index or issue time, or raise an error that names `location`."""
        reader = TimeParser(self._read_options.date_format, self._run.day_first)
        times = reader.parse_cells([label := None if value is None else str(value)])
        if times.get_missing_mask().any():
            raise RecexpError(f"{location}: {value!r} {reader.describe_error(label)}")
        self._run.day_first = reader.day_first
        return times

    def _process_batch(self, batch: RoundBatch) -> Decision | None:
        """Process the one-row `batch`, and return its decision, or None if it was skipped."""
        results = list(self._run.process_batch(batch))
        return next(iterate_decisions(self._run, results[0])) if results else None

    def _parse_target(self, target: Any, location: str) -> Any:
        """Return `target` as a batch's target column, or None if the run has no target."""
        if not self._config.has_target:
            if target is not None:
                raise UsageError("to give targets, make the Merger with target=True")
            return None
        if self._component_parser and self._read_options.target_is_label:
            return self._component_parser.encode_classes([target])
        if self._read_options.target_is_label:
            return [None if to_python_scalar(target) is None else str(target)]
        return parse_numbers([target], location)


def _format_series_keys(series: Any) -> list[str]:
    """Return the keys of `series` (None, a scalar or a sequence) as strings."""
    if series is None:
        return []
    return list(map(str, series if isinstance(series, tuple | list) else [series]))
