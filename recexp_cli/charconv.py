"""Writes numbers into a byte buffer. Compiled modules get the same from c_charconv.pxd."""


def write_float(output: memoryview, offset: int, value: float) -> int:
    """Write `repr(value)` to `output` at `offset`, and return the offset after it."""
    return _write_text(output, offset, repr(float(value)))


def write_integer(output: memoryview, offset: int, value: int) -> int:
    """Write the digits of `value` to `output` at `offset`, and return the offset after them."""
    return _write_text(output, offset, str(value))


def _write_text(output: memoryview, offset: int, text: str) -> int:
    output[offset : offset + len(text)] = text.encode()
    return offset + len(text)
