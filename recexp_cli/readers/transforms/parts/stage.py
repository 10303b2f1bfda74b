"""Select each model's columns, and arrange its components contiguously."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, filterfalse, islice

import numpy as np

from recexp_cli.data.classes import ClassNames, encode_class
from recexp_cli.data.outcomes import Outcomes
from recexp_cli.data.rounds import Log, ReadOptions, RoundBatch, Schema
from recexp_cli.diagnostics import DataWarning
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.names import (
    ColumnFinder,
    format_names,
    normalize_name,
    quote_text,
    sanitize_name,
)
from recexp_cli.readers.parsing import conventions
from recexp_cli.readers.parsing.numbers import parse_number
from recexp_cli.readers.parsing.table import Report, Table, get_flag_columns
from recexp_cli.readers.transforms.parts.names import (
    ComponentMap,
    parse_class_columns,
    parse_quantile_columns,
)
from recexp_cli.readers.transforms.parts.votes import encode_votes
from recexp_cli.readers.transforms.roles import fill_missing_names, guess_roles

# Votes get an output column for each class that occurs in this many rows of the first batch.
CLASS_SAMPLE_ROWS = 1000
MIN_ROWS_TO_VALIDATE = 20
MAX_MESSAGES = 3


class ComponentStage:
    """Selects quantile, class or vote columns. Assign roles from `table` and `options`, then call
    `group_components`.

    If `vote_classes` is given, the columns already hold class codes.
    """

    def __init__(
        self, table: Table, options: ReadOptions, report: Report, vote_classes: ClassNames | None
    ) -> None:
        fill_missing_names(table)
        self._report = report
        self._source_name = table.source_name
        self._has_quantiles = options.components == "quantiles"
        self._classes = ClassNames() if vote_classes is None else vote_classes
        self._unknown_classes: set[float] = set()
        free_columns = _classify_free_columns(table, options)
        component_map = (
            parse_quantile_columns(list(free_columns), table.source_name)
            if self._has_quantiles
            else {}
        )
        self._component_map = (
            component_map
            if self._has_quantiles or vote_classes
            else _find_probability_columns(table, options, free_columns)
        )
        self._has_votes = False
        if options.saved and set(free_columns.values()) <= {"label"}:
            # No new forecasts: the state has them.
            self.table, self.options = table, options
        elif self._component_map:
            self.table, self.options = table, self._select_by_model(table, options, free_columns)
        elif self._has_quantiles:
            raise RecexpError(
                f"{table.source_name} has no columns of quantiles. Name them like model_q0.1 or "
                "model-lo-80, or for a long table pass --long MODEL,VALUE --level COL. "
                f"It has {format_names(table.names)}."
            )
        elif options.clip:
            raise UsageError("--clip bounds numbers, and these columns hold votes; leave it out.")
        else:
            self._has_votes, self.table = (
                True,
                table if vote_classes else encode_votes(table, self._classes),
            )
            self.options = replace(
                options, columns=options.columns or _find_vote_columns(table, free_columns)
            )

    def _select_by_model(
        self, table: Table, options: ReadOptions, free_columns: dict[str, str]
    ) -> ReadOptions:
        """Return `options` with --columns and --drop resolved; each may name a
        model or a column.
        """
        names = list(self._component_map)
        finders = [
            ColumnFinder(texts, table.source_name) for texts in (names, self._get_models(names))
        ]

        def match_columns(pattern: str) -> set[str]:
            return {names[index] for finder in finders for index in finder.find_by_pattern(pattern)}

        for pattern in options.columns:
            if not match_columns(pattern):
                models = format_names(list(dict.fromkeys(self._get_models(names))))
                raise UsageError(
                    f"--columns {quote_text(pattern)} names no model. There are {models}."
                )
        selected = set().union(*map(match_columns, options.columns)) or set(names)
        selected = selected.difference(*map(match_columns, options.drop))
        if not selected:
            raise UsageError(f"{table.source_name}: --drop leaves no model.")
        unmatched = [n for n, role in free_columns.items() if role == "value" and n not in names]
        if unmatched and not options.columns:
            component = "level" if self._has_quantiles else "class"
            self._report(
                f"{table.source_name}: left out {format_names(unmatched)}, with no "
                f"{component} in the name."
            )
        return replace(
            options,
            columns=tuple(name for name in names if name in selected),
            drop=tuple(filterfalse(match_columns, options.drop)),
        )

    def _get_models(self, names: list[str]) -> list[str]:
        return [self._component_map[name][0] for name in names]

    def group_components(self, log: Log) -> Log:
        """Return `log` with its values grouped by model, and class labels encoded."""
        schema, batches = log.schema, log.batches
        if self._component_map:
            schema, destinations = group_by_model(schema, self._component_map, self._has_quantiles)
            batches = (scatter_values(batch, schema, destinations) for batch in batches)
        if self._has_quantiles:
            return replace(log, schema=schema, batches=batches)
        self._classes.encode_labels(schema.components)
        batches = self._encode_targets(batches, schema.components)
        if self._has_votes:
            first_batches = list(islice(batches, 1))
            schema = replace(
                schema, votes=True, components=self._collect_classes(first_batches, schema)
            )
            batches = chain(first_batches, batches)
        schema = replace(schema, classes=self._classes)
        actuals = log.actuals and partial(self._encode_actuals, log.actuals)
        return replace(log, schema=schema, batches=batches, actuals=actuals)

    def _encode_actuals(
        self, actuals: Callable[[list[str]], Outcomes], names: list[str]
    ) -> Outcomes:
        outcomes = actuals(names)
        return replace(outcomes, values=self._classes.encode_labels(outcomes.values.tolist()))

    def _encode_targets(
        self, batches: Iterator[RoundBatch], components: tuple[str, ...]
    ) -> Iterator[RoundBatch]:
        """Yield `batches` with class codes as targets, and report outcomes that are not in
        `components`.
        """
        known, any_matched = set(map(encode_class, components)), False
        for batch in batches:
            assert isinstance(batch.targets, list)
            codes = self._classes.encode_labels(batch.targets)
            observed = set(np.unique(codes[~np.isnan(codes)]).tolist()) if components else set()
            any_matched = any_matched or bool(observed & known)
            for code in sorted(observed - known - self._unknown_classes)[:MAX_MESSAGES]:
                self._unknown_classes.add(code)
                location, name = (
                    batch.format_location(int(np.argmax(codes == code))),
                    self._classes[code],
                )
                message = (
                    f"{location}: the outcome {quote_text(name)} is none of the classes "
                    f"{format_names(components)}"
                )
                if not any_matched and len(observed) > 1:
                    raise RecexpError(
                        f"{message}. End the columns' names as the target spells them."
                    )
                if len(self._unknown_classes) <= MAX_MESSAGES:
                    self._report(f"{message}, so it counts as given probability 0.")
            yield replace(batch, targets=codes)

    def _collect_classes(self, first_batches: list[RoundBatch], schema: Schema) -> tuple[str, ...]:
        """Return the classes in `first_batches`, in natural order."""
        if not first_batches:
            return ()
        batch = first_batches[0]
        cells = np.column_stack([batch.values, np.asarray(batch.targets)])[:CLASS_SAMPLE_ROWS]
        column_classes = [set(column[~np.isnan(column)].tolist()) for column in cells.T]
        if len(cells) >= MIN_ROWS_TO_VALIDATE:
            self._validate_votes(column_classes, schema.names)
        names = [self._classes[code] for code in set().union(*column_classes)]
        names = [name for name in names if name == sanitize_name(name)]  # Valid in a header.
        spellings: dict[str, str] = {}
        for name in sorted(names):
            if (other := spellings.setdefault(normalize_name(name), name)) != name and name[1:]:
                pair = f"{quote_text(other)} and {quote_text(name)}"
                self._report(f"{self._source_name}: {pair} are two classes.")
        return tuple(sorted(names, key=lambda name: (name.isdigit() and len(name), name)))

    def _validate_votes(self, column_classes: list[set[float]], names: tuple[str, ...]) -> None:
        """Reject votes that are never an outcome, and clear the columns that share no class."""
        *votes, outcomes = column_classes
        if len(outcomes) > 1 and not outcomes & set().union(*votes):
            classes = format_names(sorted(self._classes[code] for code in outcomes))
            raise RecexpError(
                f"{self._source_name}: no vote in the first rows is among the outcomes, {classes}. "
                "If the columns hold probabilities, name them like model_CLASS; turn odds into "
                "probabilities first."
            )
        for index, (name, classes_voted) in enumerate(zip(names, votes, strict=False)):
            others = set().union(*column_classes[:index], *column_classes[index + 1 :])
            if classes_voted and others and not classes_voted & others:
                classes_voted.clear()
                text = f"{self._source_name}: no other column has a class of {quote_text(name)}."
                self._report(DataWarning("not-an-expert", text, ["--keep", name], name))


def group_by_model(
    schema: Schema, component_map: ComponentMap, quantiles: bool
) -> tuple[Schema, list[int]]:
    """Return `schema` grouped by model and component, and the destination index of each column."""
    pairs = [component_map[name] for name in schema.names]
    models = {
        model: index for index, model in enumerate(dict.fromkeys(model for model, _ in pairs))
    }
    unique_components = list(dict.fromkeys(component for _, component in pairs))
    components = {
        component: index
        for index, component in enumerate(
            sorted(unique_components, key=float) if quantiles else unique_components
        )
    }
    seen: dict[tuple[str, float], str] = {}
    for name, (model, component) in zip(schema.names, pairs, strict=True):
        if (duplicate := seen.setdefault((model, encode_class(component)), name)) != name:
            raise RecexpError(
                f"columns {quote_text(duplicate)} and {quote_text(name)} both give "
                f"{quote_text(component)} for "
                f"{quote_text(model)}. Leave one out with --drop."
            )
    destinations = [
        models[model] * len(components) + components[component] for model, component in pairs
    ]
    return replace(schema, names=tuple(models), components=tuple(components)), destinations


def scatter_values(batch: RoundBatch, schema: Schema, destinations: list[int]) -> RoundBatch:
    """Return `batch` with its value columns moved to `destinations`, and NaN elsewhere."""
    width = len(schema.names) * len(schema.components)
    if destinations == list(range(width)):
        return batch
    values = np.full((len(batch.values), width), np.nan)
    values[:, destinations] = batch.values
    return replace(batch, values=values)


def _classify_free_columns(table: Table, options: ReadOptions) -> dict[str, str]:
    """Return the default role of each column that no flag names."""
    finder = ColumnFinder(table.names, table.source_name)
    flagged = (*get_flag_columns(replace(options, columns=())), *options.drop, options.issued)
    taken = {column for pattern in flagged if pattern for column in finder.find_by_pattern(pattern)}
    guesses = zip(table.names, guess_roles(table, options), strict=True)
    return {name: guess for column, (name, guess) in enumerate(guesses) if column not in taken}


def _find_probability_columns(
    table: Table, options: ReadOptions, free_columns: dict[str, str]
) -> ComponentMap:
    """Return the class probability columns, or an empty map for votes.

    Integers are votes, whatever their names, unless each model's sum to 1 or 100.
    """
    first_cells = dict(zip(table.names, table.first_row, strict=True))
    cell_types = dict(zip(table.names, table.cell_types, strict=True))
    targets = ColumnFinder(table.names, table.source_name).find_by_name(options.target or "")
    outcome = table.first_row[targets[0]] if targets else None
    component_map = parse_class_columns(
        [name for name in free_columns if cell_types[name] not in ("word", "other")], outcome
    )
    # A matching column whose first cell is a word is a parse error to report, not a label.
    suffixes = tuple({f"_{component}" for _, component in component_map.values()})
    component_map = (
        parse_class_columns([name for name in free_columns if name.endswith(suffixes)], outcome)
        or component_map
    )
    classes = {encode_class(component) for _, component in component_map.values()}
    is_named = encode_class(outcome) in classes
    return component_map if is_named or _are_probabilities(component_map, first_cells) else {}


def _are_probabilities(component_map: ComponentMap, first_cells: dict[str, str | None]) -> bool:
    """Return whether `first_cells` are not all integers, or sum to 1 or 100 for each model."""
    sums: dict[str, float] = {}
    for name, (model, _) in component_map.items():
        value = parse_number(first_cells[name] or "", ".")
        if value is None or value % 1 > 0:
            return True
        sums[model] = sums.get(model, 0.0) + value
    return not any(total not in (1, 100) and total >= 0 for total in sums.values())


def _find_vote_columns(table: Table, free_columns: dict[str, str]) -> tuple[str, ...]:
    voters = tuple(
        name
        for name, guess in free_columns.items()
        if guess in ("value", "word") and not conventions.is_text_name(name)
    )
    if not voters:
        raise RecexpError(
            f"{table.source_name} has no columns of votes, nor of probabilities named "
            "like model_cat. "
            f"It has {format_names(table.names)}. Name the models with --columns."
        )
    return voters
