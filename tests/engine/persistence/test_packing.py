"""Compares the block codec with a reference implementation of its documented format."""

import struct

import numpy as np
import pytest

from recexp_cli.engine.persistence.blocks import SavedBlocks
from recexp_cli.engine.persistence.packing import decode_block, encode_block


def decode_reference(block):
    size, count, literals = struct.unpack_from("<3q", block)
    assert size == len(block)
    literal = iter(struct.unpack_from(f"<{literals}Q", block, 24))
    tags, recent = block[24 + 8 * literals :], {}
    slots = iter(tags[(count + 3) // 4 :])
    for index in range(count):
        tag = tags[index // 4] >> 2 * (index % 4) & 3
        word = next(literal) if tag == 2 else recent[next(slots)] if tag else 0
        if tag == 2:
            recent[word * 0x9E3779B97F4A7C15 % 2**64 >> 56] = word
        yield word


@pytest.mark.parametrize("count", [0, 1, 4, 7, 5000])
def test_words_round_trip_exactly(count):
    random = np.random.default_rng(count)
    pool = np.concatenate([[0.0] * 100, [-0.0, np.nan, np.inf] * 30, random.normal(size=400)])
    words = random.choice(pool, count).view(np.uint64)
    block = encode_block(words)
    assert decode_block(block).tobytes() == words.tobytes()
    assert list(decode_reference(block)) == words.tolist()
    assert len(block) < 48 + 6 * count


def test_a_truncated_block_is_rejected():
    with pytest.raises(ValueError, match="truncated"):
        decode_block(encode_block(np.ones(100))[:-16])


def test_reading_a_block_fails_if_the_file_has_changed(tmp_path):
    path, blocks = tmp_path / "s", [encode_block(np.arange(count)) for count in (3, 900)]
    path.write_bytes(b"".join(blocks))
    with path.open("rb") as file:
        saved = SavedBlocks(file).scan_offsets()
        assert [saved[1], saved[0]] == blocks[::-1]
        path.write_bytes(blocks[1])
        with pytest.raises(ValueError, match="has changed"):
            saved[0]
