"""A directory of Parquet or Arrow part files, as Spark, Dask, Polars and pyarrow write them."""

import os
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, filterfalse, islice, pairwise
from pathlib import Path, PurePath

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.errors import RecexpError
from recexp_cli.readers.formats.arrow import parquet
from recexp_cli.readers.formats.detect import PartFileInfo, open_table
from recexp_cli.readers.integrations.tool import OpenedTable
from recexp_cli.readers.names import format_names, normalize_name, quote_text
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.directories import (
    PART_SUFFIXES,
    has_magic_bytes,
    list_files,
    parse_partition,
)
from recexp_cli.readers.streams.source import get_source_name
from recexp_cli.readers.transforms.chain import chain_tables
from recexp_cli.text import ignore_arguments

# Table formats with a transaction log that lists the live files: marker, name and export hint.
_TRANSACTIONAL_FORMATS = {
    "_delta_log": ("a Delta table", "deltalake.DeltaTable(path).to_pyarrow_table()"),
    "metadata/*.metadata.json": ("an Iceberg table", "pyiceberg's table.scan().to_arrow()"),
    ".hoodie": ("a Hudi table", "Spark"),
}
_TEXT_SUFFIX = re.compile(r"\.([ct]sv|jsonl?|txt|log|out)(\.gz)?$")
_MAX_PATTERNS_TRIED = 20
_RANDOM_NAME = re.compile(r"(?=[0-9]*[a-f])[0-9a-f]{8}")


def open_directory(
    directory: str, options: ReadOptions, report: Report, resources: ExitStack
) -> OpenedTable:
    """Return the part files in `directory` as one table, and the options that remain to apply."""
    part_files = _list_part_files(directory)
    if options.index is not None and not options.long and len(part_files) > 1:
        part_files, options = _order_by_index(directory, part_files, options, report)
    has_range = parquet.have_shared_range_index(part_files)
    first, *others = (
        partial(
            open_table,
            path,
            options,
            report,
            part=PartFileInfo(parse_partition(directory, path), has_range),
        )
        for path in part_files
    )
    table = chain_tables(first(resources), others, options)
    table.source_name, table.format = get_source_name(directory), "Folder of parts"
    return table, options


def _list_part_files(directory: str) -> list[str]:
    """Return the part files in `directory`. If there are none, raise an error with a hint."""
    files = list_files(
        directory, lambda name: name[0] == "." or (name[0] == "_" and "=" not in name)
    )
    # Hive and Trino write part files with no suffix. A broken link to a directory fails here.
    part_files = [
        path
        for path in files
        if path.lower().endswith(PART_SUFFIXES)
        or (not re.search(r"\.[A-Za-z]\w*$", path) and has_magic_bytes(path, b"PAR1"))
    ]
    _reject_transactional_table(directory, part_files)
    if not part_files:
        raise RecexpError(
            f"{get_source_name(directory)} is a directory with no Parquet or Arrow files, and no "
            f"runs that recexp knows. {_suggest_glob(directory, files)}"
        )
    return part_files


def _suggest_glob(directory: str, files: list[str]) -> str:
    """Return a hint that names the most common text table among the `files` of `directory`."""
    logs: dict[str, list[str]] = {}
    for path in filter(_TEXT_SUFFIX.search, files):
        _, *subpath = (relative_path := PurePath(path).relative_to(directory)).parts
        by_suffix, by_name = (
            "*/" * len(subpath) + f"*{relative_path.suffix}",
            "/".join(["*", *subpath]),
        )
        for pattern in {by_suffix, by_name} - {"*"}:
            logs.setdefault(pattern, []).append(path)
    if not logs:
        names = format_names([os.path.relpath(path, directory) for path in files], max_count=2)
        return f"It holds {names}: name any that are tables." if files else "It has no files."
    ranked = sorted(logs, key=lambda p: (len(logs[p]) < 2 or "*." in p, -len(logs[p]), "*." in p))
    tables = (
        pattern
        for pattern in ranked[:_MAX_PATTERNS_TRIED]
        if sum(map(_has_numeric_rows, logs[pattern][:3])) >= min(2, len(logs[pattern]))
    )
    glob = os.path.join(directory, next(tables, ranked[0]))
    return f"To read text files, name them, as in {glob}."


def _has_numeric_rows(path: str) -> bool:
    """Return whether `path` has numbers in several rows, unlike a file of notes or settings."""
    with ExitStack() as resources, suppress(RecexpError):
        table = open_table(path, ReadOptions(), ignore_arguments, resources)
        if numeric := [
            column for column, cell_type in enumerate(table.cell_types) if cell_type == "number"
        ]:
            return sum(block.size for block in islice(table.read_blocks(numeric, []), 2)) > 1
    return False


def _reject_transactional_table(directory: str, part_files: list[str]) -> None:
    """Raise `RecexpError` if `directory` belongs to a Delta, Iceberg or Hudi table."""
    root = Path(os.path.abspath(directory))
    directories = {
        root,
        *(
            parent
            for part_file in part_files
            for parent in Path(os.path.abspath(part_file)).parents
        ),
    }
    # A single partition can also contain removed rows.
    while "=" in root.name or root.name == "data":
        root = root.parent
    for candidate in sorted(
        candidate for candidate in {root, *directories} if candidate.is_relative_to(root)
    ):
        for marker, (description, export) in _TRANSACTIONAL_FORMATS.items():
            if any(candidate.glob(marker)):
                raise RecexpError(
                    f"{get_source_name(str(candidate))} is {description}, whose files "
                    "include removed rows. "
                    f"Write its current rows to Parquet first, with {export}."
                )


def _order_by_index(
    directory: str, part_files: list[str], options: ReadOptions, report: Report
) -> tuple[list[str], ReadOptions]:
    """Order each series' `part_files` by the index, or set --sort if their ranges overlap."""
    source_name, index = get_source_name(directory), quote_text(options.index)
    bounds = parquet.read_column_bounds(part_files, options.index or "")
    if bounds is not None:
        series = _group_by_series(directory, list(filter(bounds.get, part_files)), options.by)
        ordered = [sorted(paths, key=bounds.__getitem__) for paths in series]
        pairs = chain.from_iterable(map(pairwise, ordered))
        if all(bounds[earlier][1] <= bounds[later][0] for earlier, later in pairs):
            if ordered != series:
                report(f"{source_name}: read the parts in order of {index}.")
                part_files = [*chain(*ordered), *filterfalse(bounds.get, part_files)]
            return part_files, options
    # Overlapping parts may each be a series, unless random names show that their order is chance.
    is_unordered = any(_RANDOM_NAME.search(PurePath(path).name) for path in part_files)
    if not options.sort and (is_unordered or (bounds is not None and not options.by)):
        report(f"{source_name}: sorted the parts' rows by {index}.")
        options = replace(options, sort=True)
    return part_files, options


def _group_by_series(directory: str, paths: list[str], keys: tuple[str, ...]) -> list[list[str]]:
    """Group `paths` by the values of those partitions of `directory` that are series `keys`."""
    names = set(map(normalize_name, keys))
    series: dict[tuple[str | None, ...], list[str]] = {}
    for path in paths:
        partition = parse_partition(directory, path).items()
        key = tuple(text for name, text in partition if normalize_name(name) in names)
        series.setdefault(key, []).append(path)
    return list(series.values())
