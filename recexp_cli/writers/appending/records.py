"""Splits text into records without parsing their cells."""


class RecordSplitter:
    """Splits a stream of chunks.

    With `quoted`, a line break between quotes is part of its record.
    """

    def __init__(self, quoted: bool) -> None:
        self._quoted = quoted
        # The lines of a row whose quotes are still open.
        self.open_lines: list[bytes] = []
        # What follows the last line break.
        self.tail = b""

    def split_chunk(self, chunk: bytes) -> list[bytes]:
        """Return the non-blank records that end in `chunk`, without their line endings."""
        chunk = self.tail + chunk
        *lines, self.tail = chunk.split(b"\n")
        if self._quoted and (self.open_lines or b'"' in chunk):
            lines = self._join_quoted_lines(lines)
        return [row for line in lines if (row := line.removesuffix(b"\r"))]

    def _join_quoted_lines(self, lines: list[bytes]) -> list[bytes]:
        rows = []
        for line in lines:
            stays_open = bool(self.open_lines) != bool(line.count(b'"') % 2)
            self.open_lines.append(line)
            if not stays_open:
                rows.append(b"\n".join(self.open_lines))
                self.open_lines.clear()
        return rows
