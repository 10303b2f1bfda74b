"""A hubverse forecast hub, as cloned: model-output/<model>/, target-data/ and hub-config/."""

import glob
import os
from collections.abc import Mapping, Sequence
from typing import Any

from recexp_cli.data.rounds import ReadOptions
from recexp_cli.diagnostics import DataError
from recexp_cli.readers.integrations.tool import OpenedTable, Tool
from recexp_cli.readers.parsing.table import Report, Table
lazy from recexp_cli.readers.integrations.hubverse.config import read_output_directory_name
lazy from recexp_cli.readers.integrations.hubverse.files import reject_legacy_layout
lazy from recexp_cli.readers.integrations.hubverse.hub import Hub


class Hubverse(Tool):
    signature = ("output_type", "output_type_id", "value")

    def adapt_options(self, table: Table, options: ReadOptions, report: Report) -> ReadOptions:
        if not options.columns:
            text = (
                f"{table.source_name} has a hub's columns. Name the directory that holds "
                "model-output/, or for a table of all models pass --long model_id,value "
                "--level output_type_id."
            )
            report(DataError("layout", text))
        return options

    def get_implied_flags(self, paths: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
        if (directories := _find_hub_directories(paths)) is None:
            return {}
        hub = Hub(*directories, options.get("where") or ())
        if options.get("to") != "hub":
            return hub.get_implied_flags()
        return hub.get_implied_flags() | {
            "submission": hub.describe_submission(options["round"], options["output"])
        }

    def open_store(
        self, paths: Sequence[str], options: ReadOptions, report: Report
    ) -> OpenedTable | None:
        if (directories := _find_hub_directories(paths)) is None:
            if len(paths) == 1 and os.path.isdir(paths[0]) and not options.long:
                _reject_legacy_hub(paths[0])
            return None
        return Hub(*directories, options.where).open_table(options, report)


def _reject_legacy_hub(directory: str) -> None:
    """Raise if `directory` has pre-hubverse files, such as data-processed/MODEL/DATE-MODEL.csv."""
    for depth in ("data-*/*", "*"):
        pattern = os.path.join(glob.escape(directory), depth, "20??-??-??-*.csv")
        if (file := next(glob.iglob(pattern), None)) is not None:
            with open(file, encoding="utf-8-sig", errors="replace") as lines:
                reject_legacy_layout(file, lines.readline(4096).replace('"', "").strip().split(","))


def _find_hub_directories(paths: Sequence[str]) -> tuple[str, str] | None:
    """Return the hub's root and its directory of submissions, if `paths` names one of the two."""
    if len(paths) != 1 or not os.path.isdir(paths[0]):
        return None
    parent = os.path.dirname(os.path.normpath(paths[0])) or os.curdir
    for root in (paths[0], parent):
        outputs = os.path.join(root, read_output_directory_name(root))
        if os.path.isdir(outputs) and (root == paths[0] or os.path.samefile(outputs, paths[0])):
            return root, outputs
    return None
