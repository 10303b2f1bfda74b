"""Files, pipes and tables in memory, turned into batches of rounds.

`plan_files` and `plan_table` infer the flags that the user left open, from a sample. `open_log` and
`open_table_log` execute complete flags: streams give bytes, formats make them a `Table`,
integrations know each tool's export, and transforms give columns their roles and rows their order.
"""

from recexp_cli.readers.log import add_implied_flags, open_log, open_table_log
from recexp_cli.readers.planning import plan_files, plan_table

__all__ = ["add_implied_flags", "open_log", "open_table_log", "plan_files", "plan_table"]
