"""Groups a hub's submission files into rounds."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from recexp_cli.readers.integrations.hubverse.config import is_date
from recexp_cli.readers.integrations.hubverse.files import list_table_files, read_hub_rows
from recexp_cli.text import ignore_arguments


class Submission(NamedTuple):
    path: str
    model_id: str
    round_rank: int


class Round(NamedTuple):
    id: str
    date: str
    # 1, or 2 for the second round with the same date, and so on.
    rank: int
    # From its first file.
    columns: list[str]
    horizons: list[str | None]
    submissions: list[Submission]


def list_rounds(output_directory: str, origin_columns: Sequence[str]) -> list[Round]:
    """Return the rounds under `output_directory`, latest first.

    A round whose id is not a date is dated by the first of `origin_columns` that it has.
    """
    by_id: dict[str, list[tuple[str, str]]] = {}
    for path in list_table_files(output_directory):
        model_id, _, name = os.path.relpath(path, output_directory).partition(os.sep)
        if name:
            round_id = _parse_round_id(os.path.basename(name), model_id)
            by_id.setdefault(round_id, []).append((path, model_id))
    rounds, date_counts = [], Counter[str]()
    for round_id, files in sorted(by_id.items()):
        blocks = (read_hub_rows(path, ignore_arguments, "value") for path, _ in files)
        rows = next((rows for block in blocks for rows in block), None)
        if rows is not None:
            origin = rows.find_first_column(origin_columns)
            date = round_id if is_date(round_id) else rows.get_latest_date(origin)
            date_counts[date] += 1
            rank = date_counts[date]
            submissions = [Submission(*file, rank) for file in files]
            horizons = rows.get_distinct_texts("horizon")
            rounds.append(Round(round_id, date, rank, [*rows.columns], horizons, submissions))
    return sorted(rounds, key=lambda round: (round.date, round.rank), reverse=True)


def _parse_round_id(file_name: str, model_id: str) -> str:
    """Return the round id in a `file_name` of the form ROUND-TEAM-MODEL."""
    round_id, separator, _ = file_name.partition(f"-{model_id}")
    return file_name[:10] if not separator and is_date(file_name[:10]) else round_id
