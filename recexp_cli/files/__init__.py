"""Output destinations: standard output, a pipe or device, or a file that is replaced atomically."""

from recexp_cli.files.destination import Destination, stage_file, write_atomically
from recexp_cli.files.standard_streams import is_terminal, reserve_stdout
from recexp_cli.files.write_errors import check_writable

__all__ = [
    "Destination",
    "check_writable",
    "is_terminal",
    "reserve_stdout",
    "stage_file",
    "write_atomically",
]
