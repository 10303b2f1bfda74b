"""Migrates pickles of River 0.27, whose statistics, trees and pipelines 0.28 stores differently.

River's Rust objects are pickled as bincode: their fields in order, little-endian and unpadded, with
a 64-bit length before each vector.
"""

import pickle
import re
import struct
from collections.abc import Callable
from typing import Any, ClassVar
lazy from importlib import import_module

# River records its version in each estimator. A frame header may precede the value.
_VERSION = re.compile(rb"_river_version\x94(?:\x95.{8})?\x8c.(\d+\.\d+\.\d+)", re.DOTALL)
_TARGET_VERSION = "0.28.0"
_GAUSSIAN = struct.Struct("<ddId")  # mean, weight, ddof, dispersion
_MOMENTS_SIZE = 7 * 8


def find_other_version(data: bytes | memoryview) -> str | None:
    """Return the version of River that pickled `data`, if it is not the installed one."""
    match = _VERSION.search(data)
    version = match and match[1].decode()
    return version if version and version != import_module("river").__version__ else None


def select_unpickler(saved_version: str | None) -> type:
    """Return the unpickler class for a pickle from River `saved_version`, which may be None."""
    if saved_version and saved_version.startswith("0.27."):
        installed = tuple(map(int, import_module("river").__version__.split(".")[:2]))
        if installed >= (0, 28):
            return _MigratingUnpickler
    return pickle.Unpickler


def _normalize_gaussian(buffer: bytearray, offset: int) -> bytearray:
    """Replace the sum of squares of the Gaussian at `offset` by its variance. Return `buffer`."""
    mean, weight, ddof, squares = _GAUSSIAN.unpack_from(buffer, offset)
    _GAUSSIAN.pack_into(buffer, offset, mean, weight, ddof, squares / weight if weight else 0.0)
    return buffer


def _migrate_tree(state: bytes) -> bytes:
    """Return the native Hoeffding tree `state` in version 2, with each Gaussian normalized."""
    buffer, offset = bytearray(b"\x02" + state[1:]), 5  # after the version and the root

    def read_vector(item_size: int) -> range:
        """Advance past a vector, and return the offsets of its items."""
        nonlocal offset
        start = offset + 8
        offset = start + item_size * int.from_bytes(buffer[offset:start], "little")
        return range(start, offset, item_size)

    read_vector(40)  # branches
    (leaf_count,), offset = struct.unpack_from("<Q", buffer, offset), offset + 8
    for _ in range(min(leaf_count, len(buffer))):
        read_vector(8)  # class counts
        for observer in read_vector(_GAUSSIAN.size + 16):
            _normalize_gaussian(buffer, observer)
        read_vector(8)  # features
        offset += 4 * 8 + 1  # the depth, three weights and a flag
    return bytes(buffer)


def _insert_scale(state: bytes, offset: int) -> bytes:
    """Return `state` with a scale of 1 inserted at `offset`, after its central moments."""
    return state[:offset] + struct.pack("<d", 1.0) + state[offset:]


_NATIVE_MIGRATIONS: dict[str, Callable[[bytes], bytes]] = {
    "RsGaussian": lambda state: b"\x01" + _normalize_gaussian(bytearray(state), 0),
    "NativeHoeffdingTreeClassifier": _migrate_tree,
    "RsSkew": lambda state: _insert_scale(state, _MOMENTS_SIZE),
    "RsKurtosis": lambda state: _insert_scale(state, 1 + _MOMENTS_SIZE),
}


def _migrate_attributes(instance: Any, state: dict[str, Any]) -> None:
    """Convert `state`, the attributes of `instance`, in place."""
    bases = filter(_is_from_river, type(instance).__mro__)
    lineage: dict[str, Any] = {base.__name__: base for base in bases}
    if "Mean" in lineage:
        state["_stat"] = lineage["Mean"]._from_state(state.pop("n"), state.pop("_mean"))._stat
    elif "Var" in lineage:
        state["_population_var"] = state.pop("_S") / (state["mean"].n or 1.0)
    elif "Cov" in lineage:
        weight = state["mean_x"].n
        state["_population_cov"] = state.pop("cov") * max(weight - state["ddof"], 1) / (weight or 1)
    elif "TimeRolling" in lineage:
        raise ValueError("the window of utils.TimeRolling cannot be migrated")
    elif composite := lineage.get("Pipeline") or lineage.get("TransformerUnion"):
        # The cached plan has another layout, so rebuild it from the steps.
        name = "steps" if "Pipeline" in lineage else "transformers"
        composite.__init__(instance)
        getattr(instance, f"_{name}").update(state.pop(name))
        instance._build_plan()
        state |= vars(instance)


def _is_from_river(value_class: type) -> bool:
    return value_class.__module__.startswith("river.")


class _MigratingUnpickler(pickle._Unpickler):
    """Converts each object's state before it is set. The C unpickler has no hook for that."""

    dispatch: ClassVar[dict[int, Any]] = dict(pickle._Unpickler.dispatch)
    stack: list[Any]

    def load_build(self) -> None:
        instance, state = self.stack[-2:]
        attributes = state[0] if isinstance(state, tuple) else state
        if isinstance(state, bytes) and _is_from_river(type(instance)):
            self.stack[-1] = _NATIVE_MIGRATIONS.get(type(instance).__name__, bytes)(state)
        elif isinstance(attributes, dict):
            _migrate_attributes(instance, attributes)
            if "_river_version" in attributes:
                attributes["_river_version"] = _TARGET_VERSION
        pickle._Unpickler.dispatch[pickle.BUILD[0]](self)  # type: ignore[arg-type]

    dispatch[pickle.BUILD[0]] = load_build
