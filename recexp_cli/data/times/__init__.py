"""The single parser for index and issue-time values."""

from recexp_cli.data.times.column import TimeParser, parse_time_value
from recexp_cli.data.times.lag import Lag, parse_lag
from recexp_cli.data.times.parsed_time import compute_natural_key

__all__ = ["Lag", "TimeParser", "compute_natural_key", "parse_lag", "parse_time_value"]
