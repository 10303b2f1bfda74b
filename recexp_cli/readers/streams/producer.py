"""Lines of a program that is still running, without what it writes if it dies."""

import re
from collections.abc import Iterator

from recexp_cli.diagnostics import DataWarning
from recexp_cli.readers.names import quote_text
from recexp_cli.readers.parsing.table import Report
from recexp_cli.readers.streams.lines import LineReader
from recexp_cli.readers.streams.source import ChunkStream, Source

_TRACEBACK = b"Traceback (most recent call last):\n"
# PyTorch prefixes each line of a traceback with the rank of the process.
_FRAME = re.compile(rb"(?:\[rank\d+\]: )?[ \t]")
_EXCEPTION = re.compile(rb"(?:\[rank\d+\]: )?(?:\w+\.)*[A-Z]\w*(?::|\n)")


class ProducerLineReader(LineReader):
    """Blanks out Python tracebacks, and drops a last line that a pipe ends in the middle of.

    Either could be misread as values: `loss=0.` is a number, and so is `batch=3` in a source line.
    """

    def __init__(
        self,
        stream: ChunkStream,
        source: Source,
        encoding: str | None,
        is_live: bool,
        report: Report,
    ) -> None:
        super().__init__(stream, source.name, encoding, is_live)
        self._report, self._is_pipe = report, source.live
        self._is_in_traceback = False

    def _split_at_line_ends(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in super()._split_at_line_ends(chunks):
            if self._is_in_traceback or _TRACEBACK in chunk:
                chunk = b"".join(map(self._blank_traceback, chunk.splitlines(keepends=True)))
            # A closing bracket shows that a JSON row is complete.
            if self._lacks_final_break and self._is_pipe and chunk.rstrip()[-1:] not in b"}]":
                self._lacks_final_break = False
                self._report_skipped_line(
                    "ends with no line break, so this may be truncated and is not used", chunk
                )
            else:
                yield chunk

    def _blank_traceback(self, line: bytes) -> bytes:
        """Return `line`, or an empty line if it is part of a traceback."""
        if line.endswith(_TRACEBACK):  # It may follow the start of an unfinished row.
            self._is_in_traceback = True
        elif not self._is_in_traceback:
            return line
        elif not _FRAME.match(line):
            self._is_in_traceback = False
            if not _EXCEPTION.match(line):
                return line
            self._report_skipped_line("has a traceback, which is not read", line)
        return b"\n"

    def _report_skipped_line(self, problem: str, line: bytes) -> None:
        text = quote_text(line.decode(errors="replace").strip())
        message = f"{self.source_name} {problem}: {text}."
        self._report(DataWarning("ignored-rows", message, cause=f"{self.source_name} {problem}"))
