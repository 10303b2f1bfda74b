"""Saves and restores the serialized models of all series."""

from typing import Any

import numpy as np

from recexp_cli.engine.feedback.entries import FeedbackEntry
from recexp_cli.engine.persistence import blocks
from recexp_cli.engine.runtime.series_store import SavedArray, SeriesStore
from recexp_cli.engine.runtime.workers import Workers
from recexp_cli.engine.snapshot import BlobStore, decode_value, encode_value


def encode_models(workers: Workers, codes: list[int], blobs: BlobStore) -> dict[str, Any]:
    """Return the header sections for the pool and the series `codes`, which must be serialized."""
    entry, stores = workers.loops[0].row, [loop.series_store for loop in workers.loops]
    sections = {"series": _encode_stores(stores, codes, entry, blobs)}
    if workers.pool_store is not None:
        workers.pool_store.serialize_current()
        sections["pool"] = _encode_stores([workers.pool_store], [0], entry, blobs)
    return sections


def restore_models(
    workers: Workers, names: list[str], sections: dict[str, Any], blobs: BlobStore
) -> None:
    """Restore the series `names` into `workers` with codes 0, 1, 2 and so on."""
    entry, stores = workers.loops[0].row, [loop.series_store for loop in workers.loops]
    workers.register_series(names)
    _restore_stores(stores, sections["series"], entry, blobs)
    if workers.pool_store is not None and "pool" in sections:
        _restore_stores([workers.pool_store], sections["pool"], entry, blobs)
        workers.pool_store.select_series(0)


def _encode_stores(
    stores: list[SeriesStore], codes: list[int], entry: FeedbackEntry, blobs: BlobStore
) -> dict[str, Any]:
    """Return the section for the series `codes`.

    Series `code` is in `stores[code % len(stores)]`.
    """
    series = np.array(codes, np.int64)
    sizes = np.sum([np.asarray(store.spans)[series, 1] for store in stores], axis=0)

    def get_words(series_slice: slice) -> Any:
        words = np.empty(sizes[series_slice].sum(), np.int64)
        _transfer_words(stores, series[series_slice], sizes[series_slice], words, out=True)
        return words

    objects = []
    for code in codes if stores[0].has_objects else ():
        store = stores[code % len(stores)]
        objects.append(
            dict(zip(store.objects, encode_value(store.series_objects[code], blobs), strict=True))
        )
    return _describe_arrays(stores[0], entry) | {
        "sizes": blobs.put_bytes(sizes.astype("<i8").tobytes()),
        "blocks": blocks.put_blocks(
            blobs, len(codes), int(sizes.sum()) // max(len(codes), 1), get_words
        ),
        "objects": objects,
    }


def _transfer_words(
    stores: list[SeriesStore], series: Any, sizes: Any, words: Any, out: bool
) -> None:
    """Copy `series` from `stores` to `words` if `out` is true, and otherwise from `words`."""
    if sizes.sum() != len(words):
        raise ValueError(f"expected a block of {sizes.sum()} words; got {len(words)}")
    starts = sizes.cumsum() - sizes
    for number, store in enumerate(stores):
        in_store = series % len(stores) == number
        store.copy_words(series[in_store], words, starts[in_store], out)


def _describe_arrays(series_store: SeriesStore, entry: FeedbackEntry) -> dict[str, Any]:
    """Return the array shapes of `series_store` and the sizes of `entry`."""
    shapes = [[name, list(array.shape)] for name, array in series_store.arrays.items()]
    return {"arrays": shapes, "memo": len(entry.record), "entry": len(entry.cells)}


def _restore_stores(
    stores: list[SeriesStore], section: dict[str, Any], entry: FeedbackEntry, blobs: BlobStore
) -> None:
    """Restore `stores` from `section` and `blobs`."""
    stores[0].reload_series(-1)
    sizes = np.frombuffer(blobs.get_bytes(section["sizes"]), "<i8")
    series = np.arange(len(sizes), dtype=np.int64)
    is_same_shape = all(
        section[name] == value for name, value in _describe_arrays(stores[0], entry).items()
    )
    for number, store in enumerate(stores if is_same_shape else ()):
        store.allocate_buffer(series[number :: len(stores)], sizes[number :: len(stores)])

    def load_words(series_slice: slice, words: Any) -> None:
        if is_same_shape:
            _transfer_words(stores, series[series_slice], sizes[series_slice], words, out=False)
        else:
            _restore_resized(
                stores,
                series[series_slice],
                np.split(words, sizes[series_slice].cumsum()),
                section,
                entry,
            )

    if "words" in section:  # format 2
        load_words(slice(None), np.frombuffer(blobs.get_bytes(section["words"]), "<i8").copy())
    else:
        blocks.read_blocks(blobs, section["blocks"], load_words, sequential=not is_same_shape)
    for code in range(len(sizes) if stores[0].has_objects else 0):
        store = stores[code % len(stores)]
        objects = section["objects"][code] if section["objects"] else {}
        store.series_objects[code] = [
            decode_value(objects[path], owner, blobs) if path in objects else fresh
            for (path, (owner, _)), fresh in zip(
                store.objects.items(), store.create_initial_objects(), strict=True
            )
        ]


def _restore_resized(
    stores: list[SeriesStore],
    series: Any,
    series_words: list[Any],
    section: dict[str, Any],
    entry: FeedbackEntry,
) -> None:
    """Restore `series` array by array, if new experts or a new release have changed the arrays."""
    for number, store in enumerate(stores):
        arrays = [SavedArray(shape, store.arrays.get(name)) for name, shape in section["arrays"]]
        for index in np.flatnonzero(series % len(stores) == number).tolist():
            words = series_words[index]
            offset = store.load_reshaped(series[index], words, arrays)
            queued = words[offset + 1 :].view("<f8").reshape(words[offset], section["entry"])
            for cells in entry.widen_rows(queued, section["memo"]) if len(queued) else ():
                np.asarray(entry.cells)[:] = cells
                entry.unpack_fields()
                store.queue.push_entry(entry, entry.due, entry.due_row)
        if store.has_objects:  # They are restored next, and only to unselected series.
            store.select_series(-1)
