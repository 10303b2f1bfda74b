"""Converts object state to plain data and back.

A class lists its own mutable attributes in `STATE`. Those names are part of the state file format,
so a renamed attribute is written `attribute:saved_name`. An object is restored by constructing it
from the settings and assigning those attributes. The items of a list of such objects are created by
the owner's factory method (see `decode_value`). An attribute whose saved name starts with "pickled"
holds a plugin's own object.

The data is plain JSON or NaN, {"object": {...}}, {"pairs": [[key, value], ...]}, {"array": [start,
stop], "shape": [...]} or {"pickle": [start, stop]}.
"""

from collections.abc import Callable
from functools import cache
from typing import Any
lazy import pickle

import numpy as np

from recexp_cli.learners.learner import PluginError

type Unpickle = Callable[[memoryview], Any]

_SCALAR_TYPES = (type(None), bool, int, float, str)


class BlobStore:
    """Holds the bytes of arrays and pickles, which the plain data references by offset."""

    def __init__(self, content: bytes | memoryview = b"", unpickle: Unpickle | None = None) -> None:
        self.content = memoryview(content)  # read by `get_bytes`
        self.unpickle = unpickle  # None if the data may hold no pickle
        self.chunks: list[bytes] = []  # appended by `put_bytes`
        self.size = 0
        self.blocks: Any = []  # stored after the bytes; see persistence/blocks.py

    def put_bytes(self, data: bytes) -> list[int]:
        """Append `data` and return its [start, stop] offsets."""
        self.chunks.append(data)
        self.size += len(data)
        return [self.size - len(data), self.size]

    def get_bytes(self, span: list[int]) -> memoryview:
        """Return the bytes at the [start, stop] offsets `span`."""
        return self.content[span[0] : span[1]]


@cache
def _get_state_attributes(mro: tuple[type, ...]) -> dict[str, str]:
    """Return the attribute name for each saved name in the `STATE` of the classes in `mro`."""
    entries = (entry for base in mro for entry in vars(base).get("STATE", "").split())
    return {entry.split(":")[-1]: entry.split(":")[0] for entry in entries}


def capture_state(owner: Any, blobs: BlobStore) -> dict[str, Any]:
    """Return the `STATE` attributes of `owner` as plain data, appending their bytes to `blobs`."""
    return {
        name: (encode_pickle if name.startswith("pickled") else encode_value)(
            getattr(owner, attribute), blobs
        )
        for name, attribute in _get_state_attributes(type(owner).__mro__).items()
    }


def encode_pickle(learner: object, blobs: BlobStore) -> Any:
    """Pickle `learner` into `blobs`, and return the reference to its bytes."""
    try:
        return {"pickle": blobs.put_bytes(pickle.dumps(learner, protocol=5))}
    except Exception as error:
        raise PluginError(
            f"cannot be saved, because pickle refuses it ({error}); keep lambdas and open files "
            "out of its attributes, or define __getstate__"
        ) from error


def encode_value(value: Any, blobs: BlobStore) -> Any:
    """Return `value` as plain data, appending the bytes of its arrays to `blobs`."""
    if isinstance(value, _SCALAR_TYPES):
        return value
    if hasattr(value, "STATE"):
        return {"object": capture_state(value, blobs)}
    if isinstance(value, list | tuple):
        return [encode_value(item, blobs) for item in value]
    if isinstance(value, dict):
        return {"pairs": [[key, encode_value(item, blobs)] for key, item in value.items()]}
    array = np.asarray(value)
    if not array.ndim:
        return array.item()
    return {
        "array": blobs.put_bytes(array.astype("<f8", copy=False).tobytes()),
        "shape": array.shape,
    }


def restore_state(owner: Any, saved: dict[str, Any], blobs: BlobStore) -> None:
    """Assign the `STATE` attributes of `owner` from the plain data `saved` and from `blobs`."""
    names = _get_state_attributes(type(owner).__mro__)
    if saved.get("parts") and "parts" not in names:
        # release 1.0.0 stored a single Fixed Share in a list
        saved = saved["parts"][0]["object"]
    for saved_name, name in names.items():
        if saved_name not in saved:
            continue  # added after the state was saved
        value = saved[saved_name]
        if isinstance(value, dict) and "object" in value:
            restore_state(getattr(owner, name), value["object"], blobs)
        elif isinstance(value, dict) and "array" in value:
            array = np.frombuffer(blobs.get_bytes(value["array"]), "<f8").reshape(value["shape"])
            # The new array is larger if experts or features have been added.
            np.asarray(getattr(owner, name))[tuple(map(slice, array.shape))] = array
        elif value is not None or getattr(owner, name) is not None:
            setattr(owner, name, decode_value(value, owner, blobs))


def decode_value(value: Any, owner: Any, blobs: BlobStore) -> Any:
    """Return the value that `encode_value` encoded as `value`. `owner` creates nested objects."""
    if isinstance(value, list):
        return [decode_value(item, owner, blobs) for item in value]
    if not isinstance(value, dict):
        return value
    if "pairs" in value:
        return {key: decode_value(item, owner, blobs) for key, item in value["pairs"]}
    if "object" in value:
        item = owner.create_item()
        restore_state(item, value["object"], blobs)
        return item
    if blobs.unpickle is None:
        raise ValueError("a built-in learner holds no pickle")
    return blobs.unpickle(blobs.get_bytes(value["pickle"]))


def unpickle_own(data: memoryview) -> Any:
    """Return the object in `data`, which this process pickled."""
    try:
        return pickle.loads(data)
    except Exception as error:
        raise PluginError(f"could not be restored: {type(error).__name__}: {error}") from error


def copy_value(value: Any, owner: Any) -> Any:
    """Return a deep copy of `value`, a `STATE` attribute of `owner`."""
    blobs = BlobStore()
    encoded = encode_value(value, blobs)
    return decode_value(encoded, owner, BlobStore(b"".join(blobs.chunks), unpickle_own))


def flatten_state(owner: Any, path: str = "") -> tuple[dict[str, Any], dict[str, tuple[Any, str]]]:
    """Return the `STATE` arrays of `owner`, and the owner and name of each other value.

    Both dictionaries are keyed by dotted path, prefixed with `path`.
    """
    arrays: dict[str, Any] = {}
    others: dict[str, tuple[Any, str]] = {}
    plain_values = {}
    attributes = _get_state_attributes(type(owner).__mro__)
    for name, attribute in attributes.items():
        value = getattr(owner, attribute)
        if hasattr(value, "STATE"):
            nested = flatten_state(value, f"{path}{name}.")
            arrays, others = arrays | nested[0], others | nested[1]
        elif isinstance(value, (*_SCALAR_TYPES, list, dict)):
            plain_values[path + name] = value
        elif (array := np.asarray(value)).size:
            if not array.flags.c_contiguous:
                raise ValueError(f"{path}{name} cannot be packed, since it is not contiguous")
            arrays[path + name] = array
    # If every value is None, this configuration does not use the component.
    if any(value is not None for value in plain_values.values()):
        others |= {name: (owner, attributes[name.removeprefix(path)]) for name in plain_values}
    return arrays, others
