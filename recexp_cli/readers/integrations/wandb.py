"""Weights & Biases: a panel's export has its x axis, then "run - metric" and bands for each run."""

from dataclasses import replace

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.readers.integrations.tool import Tool
from recexp_cli.readers.parsing.table import Report, Table


class WeightsAndBiases(Tool):
    auxiliary_columns = ".*__(MIN|MAX)"
    # Where the axis is not the step, each run's own step comes too.
    signature = (".+ - .+__MIN|.+ - _step",)
    has_column_per_run = True

    def adapt_options(self, table: Table, options: ReadOptions, report: Report) -> ReadOptions:
        """Expand a metric named in --columns to its column in each run."""
        curves: dict[str, list[str]] = {}
        for name in table.names:
            if " - " in name and not name.endswith(("__MIN", "__MAX", " - _step")):
                curves.setdefault(name.rpartition(" - ")[2], []).append(name)
        table.metric = (
            ", ".join(name for name in curves if name in options.columns or len(curves) == 1)
            or None
        )
        curves = {metric: names for metric, names in curves.items() if metric not in table.names}
        if curves.keys().isdisjoint(options.columns):
            return options
        columns = (
            name for requested in options.columns for name in curves.get(requested, [requested])
        )
        axis = (
            table.names[column] for column in self.find_label_columns(table) if table.names[column]
        )
        return replace(options, columns=tuple(columns), keep=(*options.keep, *axis))

    def find_label_columns(self, table: Table) -> list[int]:
        """Return the x axis: the first column, unless it has a run's name or a __MIN band."""
        first = table.names[0]
        return [] if " - " in first or f"{first}__MIN" in table.names else [0]
