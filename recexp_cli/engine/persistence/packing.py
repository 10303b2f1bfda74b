"""Compresses 64-bit words. About half of those in a state are zero or repeat a recent word.

A block has three header words (length in bytes, word count, literal count), the literals, a two-bit
tag per word starting at the low bits, and one byte per repeat. That byte is the top byte of the
literal's product with GOLDEN, and refers to the last literal with that hash. The compression ratio
is close to that of LZ4 on this data, and no library is needed.
"""

from typing import Any

import numpy as np

try:
    import cython
except ImportError:
    from recexp_cli import uncompiled as cython

ALL_BITS, GOLDEN = 0xFFFFFFFFFFFFFFFF, 0x9E3779B97F4A7C15
RECENT, LITERAL = 1, 2  # Tags. A zero word has tag 0.


def encode_block(array: Any) -> bytes:
    """Return the 64-bit words of `array` as a compressed block."""
    words = np.ascontiguousarray(array).reshape(-1).view(np.uint64)
    literal, slots = np.empty(len(words), np.uint64), np.empty(len(words), np.uint8)
    tags = np.zeros((len(words) + 3) // 4, np.uint8)
    literals, repeats = split_words(words, np.zeros(256, np.uint64), literal, tags, slots)
    size = 24 + 8 * literals + len(tags) + repeats
    counts = np.array([size + (-size & 7), len(words), literals], "<i8")
    chunks: list[Any] = [counts, literal[:literals], tags, slots[:repeats], bytes(-size & 7)]
    return b"".join(chunks)


def decode_block(data: Any) -> Any:
    """Return the words of the compressed block `data` as int64."""
    _, count, literals = np.frombuffer(data, "<i8", 3).tolist()
    literal = np.frombuffer(data, "<u8", literals, 24)
    tags = np.frombuffer(data, np.uint8, (count + 3) // 4, 24 + literal.nbytes)
    slots = np.frombuffer(data, np.uint8, offset=24 + literal.nbytes + len(tags))
    words = np.empty(count, np.uint64)
    used, repeats = join_words(words, np.zeros(256, np.uint64), literal, tags, slots)
    if used != literals or repeats > len(slots):
        raise ValueError(f"block is truncated: {used} of {literals} literals, {repeats} repeats")
    return words.view(np.int64)


def split_words(words: Any, recent: Any, literal: Any, tags: Any, slots: Any) -> tuple[int, int]:
    """Write `words` to `literal`, `tags` and `slots`, and return the literal and repeat counts."""
    literals = repeats = 0
    with cython.nogil:
        for index in range(words.shape[0]):
            word = int(words[index])
            if word:
                slot = ((word * GOLDEN) & ALL_BITS) >> 56
                if recent[slot] == word:
                    tags[index >> 2] |= RECENT << 2 * (index & 3)
                    slots[repeats] = slot
                    repeats += 1
                else:
                    tags[index >> 2] |= LITERAL << 2 * (index & 3)
                    recent[slot] = literal[literals] = word
                    literals += 1
    return literals, repeats


def join_words(words: Any, recent: Any, literal: Any, tags: Any, slots: Any) -> tuple[int, int]:
    """Fill `words` from `literal`, `tags` and `slots`, and return the literal and repeat counts."""
    literals = repeats = 0
    with cython.nogil:
        for index in range(words.shape[0]):
            word, tag = 0, (tags[index >> 2] >> 2 * (index & 3)) & 3
            if tag == RECENT and repeats < slots.shape[0]:
                word = recent[slots[repeats]]
            elif tag == LITERAL and literals < literal.shape[0]:
                word = int(literal[literals])
                recent[((word * GOLDEN) & ALL_BITS) >> 56] = word
            words[index] = word
            repeats += tag == RECENT
            literals += tag == LITERAL
    return int(literals), int(repeats)
