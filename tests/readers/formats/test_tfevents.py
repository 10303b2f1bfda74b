"""Scalar tensors in TensorBoard event files."""

import numpy as np
import pytest
from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import RecordWriter

from recexp_cli.readers.formats.tfevents import read_events


def encode_varint(number):
    return (
        bytes([number])
        if number < 128
        else bytes([number & 127 | 128]) + encode_varint(number >> 7)
    )


# The DataType and field numbers are TensorFlow's. tensorboardX does not define the last two.
@pytest.mark.parametrize(
    ("dtype", "numpy_type", "field", "value"),
    [
        (6, "i1", 7, -100),
        (9, "i8", 10, -(2**40)),
        (4, "u1", 7, 200),
        (17, "u2", 7, 60_000),
        (22, "u4", 16, 2**32 - 1),
        (23, "u8", 17, 2**63 + 2048),
    ],
)
def test_integer_scalars(dtype, numpy_type, field, value, tmp_path):
    writer = RecordWriter(path := str(tmp_path / "events"))
    payloads = {field: encode_varint(value % 2**64), 4: np.array(value, numpy_type).tobytes()}
    for step, (number, payload) in enumerate(payloads.items()):
        event = Event(step=step, summary={"value": [{"tag": "count", "tensor": {"dtype": dtype}}]})
        header = encode_varint(number << 3 | 2) + encode_varint(len(payload))
        event.summary.value[0].tensor.MergeFromString(header + payload)
        writer.write(event.SerializeToString())
    writer.close()
    assert list(read_events(path, pytest.fail)) == [("count", 0, value), ("count", 1, value)]
