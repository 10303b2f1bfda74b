# distutils: language = c++
"""Fills a line template with rows of numbers and text, without the GIL.

The slots of a template and the terminator of a text cell are bytes that UTF-8 never contains.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recexp_cli import charconv

try:
    import cython
except ImportError:
    from recexp_cli import uncompiled as cython

FLOAT_SLOT, INTEGER_SLOT, TEXT_SLOT = b"\xfd", b"\xfe", b"\xff"
TEXT_TERMINATOR = TEXT_SLOT
FLOAT_CODE, INTEGER_CODE, END_BYTE = 0xFD, 0xFE, 0xFF
# The length of -2.2250738585072014e-308, which no float or int64 exceeds.
_MAX_NUMBER_LENGTH = 24


class LineTemplate:
    """`template` is one line, with a slot for each cell. NaN is written as `empty`, and so is
    infinity unless `has_infinity`.
    """

    def __init__(self, template: bytes, empty: bytes, has_infinity: bool) -> None:
        self.template, self.empty, self.has_infinity = template, empty, has_infinity
        self.float_count = template.count(FLOAT_SLOT)
        self.integer_count = template.count(INTEGER_SLOT)
        number_size = (self.float_count + self.integer_count) * max(_MAX_NUMBER_LENGTH, len(empty))
        self.max_fixed_size = len(template) + number_size

    def fill_rows(
        self, row_count: int, floats: NDArray[Any], integers: NDArray[Any], texts: bytes
    ) -> memoryview:
        """Return `row_count` lines. `floats` and `integers` have a row for each slot of their type.

        `texts` has the text cells line by line, each followed by `TEXT_TERMINATOR`.
        """
        if (floats.shape[0], integers.shape[0]) != (self.float_count, self.integer_count):
            raise ValueError("floats and integers must have one row for each of their slots")
        if floats.shape[1] != row_count or integers.shape[1] != row_count:
            raise ValueError(f"floats and integers must have row_count={row_count} columns")
        output = np.empty(row_count * self.max_fixed_size + len(texts), np.uint8).data
        buffer = output
        with cython.nogil:
            size = self.write_lines(buffer, row_count, floats, integers, texts)
        return output[:size]

    def write_lines(
        self,
        output: memoryview,
        row_count: int,
        floats: NDArray[Any],
        integers: NDArray[Any],
        texts: bytes,
    ) -> int:
        """Write the lines of `fill_rows` to `output`, and return their size in bytes."""
        offset = text_offset = 0
        for row in range(row_count):
            float_index = integer_index = 0
            for position in range(len(self.template)):
                byte = self.template[position]
                if byte < FLOAT_CODE:
                    output[offset] = byte
                    offset += 1
                elif byte == FLOAT_CODE:
                    value = floats[float_index, row]
                    float_index += 1
                    if math.fabs(value) < math.inf or (self.has_infinity and not math.isnan(value)):
                        offset = charconv.write_float(output, offset, value)
                    else:
                        for index in range(len(self.empty)):
                            output[offset + index] = self.empty[index]
                        offset += len(self.empty)
                elif byte == INTEGER_CODE:
                    offset = charconv.write_integer(output, offset, integers[integer_index, row])
                    integer_index += 1
                else:
                    while text_offset < len(texts) and texts[text_offset] != END_BYTE:
                        output[offset] = texts[text_offset]
                        offset += 1
                        text_offset += 1
                    text_offset += 1
        return offset
