"""The base class of integrations. A subclass overrides only what applies to its tool."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.readers.parsing.table import Report, Table

# A table, and the options with which to read it.
type OpenedTable = tuple[Table, ReadOptions]


class Tool:
    """Describes one tool's export. Patterns are regular expressions for a whole column name."""

    # In any table: columns to drop, and columns that are labels if the others are experts.
    auxiliary_columns = ""
    metadata_columns = ""

    # Patterns that each match a column of this tool's tables, and together of no other tool's.
    signature: tuple[str, ...] = ()
    # In such a table: additional labels, and the column on which runs are joined.
    labels = ""
    step: str | None = None
    # Whether such a table is one run, whose columns are metrics and not experts.
    is_one_run = False
    # The default of --duplicates, if the tool logs a step twice by design.
    duplicates: str | None = None
    # The name of the file that the tool writes in each run's directory.
    file_name: str | None = None
    # Whether `file_name` alone identifies the tool, whatever the header.
    has_unique_file_name = False
    # Whether such a table has a column for each run.
    has_column_per_run = False
    # A column that is NaN where a loss of NaN has been logged as 0.
    nan_indicator: str | None = None
    # Whether a run that resumes from a checkpoint appends to its existing file.
    appends_on_resume = False

    def find_unmeasured_metrics(self, names: Collection[str]) -> tuple[str | None, list[str]]:
        """Return a metric that is 0 at unmeasured steps, and all `names` that are invalid there."""
        return None, []

    def find_training_metric(self, names: Collection[str], metric: str) -> str | None:
        """Return one of `names` that spans the training steps, if `metric` is an evaluation
        metric that this tool logs once more after training.
        """
        return None

    def adapt_options(self, table: Table, options: ReadOptions, report: Report) -> ReadOptions:
        """Return `options` as they apply to this tool's `table`."""
        return options

    def find_label_columns(self, table: Table) -> list[int]:
        """Return the indices of the label columns of `table` that no pattern can identify."""
        return []

    def select_log_files(self, files: list[str]) -> list[str]:
        """Return those of `files`, all named `file_name`, that must be read."""
        return files

    def open_store(
        self, paths: Sequence[str], options: ReadOptions, report: Report
    ) -> OpenedTable | None:
        """Read a store that is not a table, or return None if `paths` are not this tool's."""
        return None

    def get_implied_flags(self, paths: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the flags that the store at `paths` implies, where they determine the run."""
        return {}
