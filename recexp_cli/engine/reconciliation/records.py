"""The row records of all series in one table, and the hash join that looks up a row in it.

The records with the same series and index form a *group*. A series is hashed only when a row
returns to an index that it already has, so a batch of new rows needs no hashing.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

RECORD = np.dtype(
    [
        ("issued", "i8"),  # from `Records.encode_key`; 0 if there are no issue times
        ("index", "i8"),
        ("outcome", "f8"),  # or the serial number of a label
        ("fingerprint", "f8"),  # a weighted sum of the values
        ("series", "i4"),
        ("line", "i4"),  # a pending forecast's row in `PendingForecasts`
        ("previous", "i4"),  # the previous record of the series
        ("columns", "i4"),  # the index of the input's column set
        ("state", "i4"),
        ("waiting", "u1"),  # pending and replayable, because no later row has an outcome
        ("withdrawn", "u1"),  # its round was withdrawn, to be replayed
        ("arrived", "u1"),  # its outcome arrived in this run, without a row
        # its values came in several rows; the fingerprint is of the last
        ("partial", "u1"),
    ]
)
_CHAIN = np.dtype([("latest", "i8"), ("indexed_from", "i8"), ("last", "i4"), ("indexed", "i4")])
_SLOT = np.dtype([("key", "u8"), ("first", "i4"), ("last", "i4"), ("count", "i8")])


class State(IntEnum):
    GONE = 0
    PENDING = 1
    MET = 2  # pending, and created or seen in this run
    LEARNED = 4
    MATCHED = 8  # learned, and seen in this run
    CLOSED = 16  # learned from a row of this run
    EARLY = 32  # an outcome that has no forecast yet
    FIRST = 64  # the first row of a series, kept when later rows are evicted


class Match(IntEnum):
    """The fields of two rows that are compared."""

    BY_INDEX = 0
    BY_TIMES = 1
    BY_VALUES = 2


GONE, (BY_INDEX, BY_TIMES, BY_VALUES) = State.GONE, Match  # compiled to C integers
NONE = -1
MAX_SCANNED = 32  # Scanning a larger group would take quadratic time.
# A key that is not a 64-bit integer has the code NEVER plus its serial number.
NEVER = UNKNOWN = -(2**63)
MIN_INTEGER_KEY = NEVER + 2**52
ALL_BITS, GOLDEN = 0xFFFFFFFFFFFFFFFF, 0x9E3779B97F4A7C15


def are_close(left: float, right: float) -> bool:
    """Return whether `left` equals `right` up to text rounding. NaN is unknown and matches any."""
    return not math.fabs(left - right) > 1e-9 * max(math.fabs(left), math.fabs(right))


def mix_hash(bits: int, word: int) -> int:
    """Return the hash `bits` combined with `word`."""
    bits = ((bits ^ (int(word) & ALL_BITS)) * GOLDEN) & ALL_BITS
    return bits ^ (bits >> 32)


class HashQueues:
    """Queues of records, keyed by a 64-bit hash. A node is (record, next node)."""

    def __init__(self) -> None:
        self.slots: Any = np.zeros(64, _SLOT).view(np.recarray)
        self.nodes: Any = np.zeros((64, 2), np.int32)
        self.used = self.size = 0

    def find_slot(self, key: int) -> int:
        """Return the slot of `key`, or the free slot where it would be inserted."""
        last = self.slots.shape[0] - 1
        slot = key & last
        while self.slots[slot].count and self.slots[slot].key != key:
            slot = (slot + 1) & last
        return int(slot)

    def append_record(self, key: int, record: int) -> int:
        """Append `record` to the queue of `key`, and return the slot."""
        if 3 * self.used >= 2 * self.slots.shape[0]:
            self.grow_slots()
        if self.size == self.nodes.shape[0]:
            self.nodes = np.concatenate([self.nodes, self.nodes])
        slot = self.find_slot(key)
        self.nodes[self.size, 0], self.nodes[self.size, 1] = record, NONE
        self.used += self.slots[slot].count == 0
        if self.slots[slot].count and self.slots[slot].first != NONE:
            self.nodes[self.slots[slot].last, 1] = self.size
        else:
            self.slots[slot].key, self.slots[slot].first = key, self.size
        self.slots[slot].last = self.size
        self.slots[slot].count += 1
        self.size += 1
        return slot

    def grow_slots(self) -> None:
        """Double the slot count and rehash the keys."""
        self.old_slots = self.slots
        self.slots = np.zeros(2 * self.old_slots.shape[0], _SLOT).view(np.recarray)
        for slot in range(self.old_slots.shape[0]):
            if self.old_slots[slot].count:
                self.slots[self.find_slot(int(self.old_slots[slot].key))] = self.old_slots[slot]
        self.old_slots = self.slots


class Records:
    """The table of records. `rows[count]` is the staged row, which `add_record` appends."""

    def __init__(self) -> None:
        self.serials: dict[Any, int] = {}
        self.keys: dict[int, Any] = {}  # by serial number
        self.last_serial = 0
        self.columns = 0  # the column set of this run's input
        self.chain_table = np.zeros(0, _CHAIN)
        self.reserve_series(1)
        self.load_table(np.zeros(256, RECORD), 0)

    def get_serial(self, key: Any) -> int:
        """Return the serial number of `key`, assigning one if it is new."""
        if key not in self.serials:
            self.last_serial += 1
            self.serials[key], self.keys[self.last_serial] = self.last_serial, key
        return self.serials[key]

    def encode_key(self, key: Any) -> int:
        """Return an int64 code for `key`. Codes of integer keys preserve their order."""
        is_integer = type(key) is int and MIN_INTEGER_KEY <= key <= 0x7FFFFFFFFFFFFFFF
        return key if is_integer else NEVER + self.get_serial(key)

    def decode_key(self, code: int) -> Any:
        """Return the key that `code` encodes."""
        return int(code) if code >= MIN_INTEGER_KEY else self.keys[int(code) - NEVER]

    def is_before(self, left: int, right: int) -> bool:
        """Return whether the key with code `left` sorts before the key with code `right`."""
        if min(left, right) >= MIN_INTEGER_KEY or min(left, right) == NEVER:
            return bool(left < right)
        return bool(left != right and self.decode_key(left) < self.decode_key(right))

    def rank_codes(self, codes: Any) -> Any:
        """Return integers that sort in the order of the keys that `codes` encode."""
        if not self.keys or (codes >= MIN_INTEGER_KEY).all():
            return codes
        codes, inverse = np.unique(codes, return_inverse=True)
        keys = [(isinstance(key, str), key) for key in map(self.decode_key, codes.tolist())]
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[inverse]

    def collect_keys(self, rows: Any, has_labels: bool) -> dict[int, Any]:
        """Return the keys that the records `rows` reference, by serial number."""
        codes = np.concatenate([rows["issued"], rows["index"]])
        labels = rows["outcome"][~np.isnan(rows["outcome"])] if has_labels else codes[:0]
        serials = np.union1d(
            codes[codes < MIN_INTEGER_KEY] - NEVER, labels.astype(np.int64)
        ).tolist()
        return dict(zip(serials, map(self.keys.__getitem__, serials), strict=True))

    def set_keys(self, keys: dict[int, Any]) -> None:
        """Replace the keys with `keys`, which is indexed by serial number."""
        self.keys, self.serials = keys, dict(zip(keys.values(), keys, strict=True))
        self.last_serial = max(keys, default=0)

    def get_rows(self) -> Any:
        """Return the records in use, as a view."""
        return self.table[: self.count]

    def reserve_series(self, series_count: int) -> None:
        """Grow the chain table to hold at least `series_count` series."""
        new_chains = np.zeros(
            max(series_count, 2 * len(self.chain_table)) - len(self.chain_table), _CHAIN
        )
        new_chains["latest"], new_chains["last"] = NEVER, NONE
        self.chain_table = np.concatenate([self.chain_table, new_chains])
        self.chains: Any = self.chain_table.view(np.recarray)

    def load_table(self, table: Any, count: int) -> None:
        """Replace the records with the first `count` rows of `table`."""
        self.table, self.rows, self.queues = table, table.view(np.recarray), HashQueues()
        self.chain_table[:] = NEVER, NEVER, NONE, False
        self.count = 0
        for record in range(count):
            if not 0 <= self.rows[record].series < self.chains.shape[0]:
                raise ValueError(f"record {record} refers to a series that does not exist")
            self.add_record()

    def stage_row(
        self, series: int, issued: Any, index: Any, outcome: float, fingerprint: float
    ) -> None:
        """Write the given fields to the staged row."""
        row = self.count
        self.rows[row].issued, self.rows[row].index = (
            self.encode_key(issued),
            self.encode_key(index),
        )
        self.rows[row].outcome, self.rows[row].fingerprint = outcome, fingerprint
        self.rows[row].series, self.rows[row].columns = series, self.columns
        self.rows[row].line = NONE

    def add_record(self) -> None:
        """Append the staged row to the records."""
        series = self.rows[self.count].series
        self.rows[self.count].previous = self.chains[series].last
        self.chains[series].last = self.count
        if self.is_before(self.chains[series].latest, self.rows[self.count].index):
            self.chains[series].latest = self.rows[self.count].index
        if self.chains[series].indexed and not self.is_before(
            self.rows[self.count].index, self.chains[series].indexed_from
        ):
            self.index_record(self.count)
        self.count += 1

    def set_state(self, record: int, state: int) -> None:
        self.rows[record].state = state
        if (
            self.queues.slots[
                self.queues.find_slot(self.compute_hash(record, GONE, BY_INDEX, 0))
            ].count
            > MAX_SCANNED
        ):
            self.index_by_state(record)

    def list_series_records(self, series: int) -> list[int]:
        """Return the indices of the records of `series`, oldest first."""
        records, record = [], self.chains[series].last
        while record != NONE:
            records.append(int(record))
            record = self.rows[record].previous
        return records[::-1]

    def list_index_records(self, series: int, index: Any) -> list[int]:
        """Return the indices of the records of `series` at `index`."""
        self.stage_row(series, 0, index, math.nan, math.nan)
        records, node = [], NONE
        if self.has_group(self.count):
            slot = self.queues.find_slot(self.compute_hash(self.count, GONE, BY_INDEX, 0))
            node = self.queues.slots[slot].first if self.queues.slots[slot].count else NONE
        while node != NONE:
            records.append(int(self.queues.nodes[node, 0]))
            node = self.queues.nodes[node, 1]
        return records

    def has_group(self, row: int) -> bool:
        """Hash the records that `find_record` needs for `row`, and return whether any can match."""
        series, index = self.rows[row].series, self.rows[row].index
        if self.is_before(self.chains[series].latest, index):
            return False
        was_indexed, stop = self.chains[series].indexed, self.chains[series].indexed_from
        if not was_indexed or self.is_before(index, stop):
            # First hash from this index on, which usually suffices. The next time, hash the rest.
            start = NEVER if was_indexed else index
            for record in self.list_series_records(series):
                index = self.rows[record].index
                if self.is_before(index, stop) if was_indexed else not self.is_before(index, start):
                    self.index_record(record)
            self.chains[series].indexed, self.chains[series].indexed_from = True, start
        return True

    def index_record(self, record: int) -> None:
        """Insert `record` into the hash queue of its group."""
        slot = self.queues.append_record(self.compute_hash(record, GONE, BY_INDEX, 0), record)
        count, node = self.queues.slots[slot].count, self.queues.slots[slot].first
        if count > MAX_SCANNED + 1:
            self.index_by_state(record)
        while count == MAX_SCANNED + 1 and node != NONE:
            self.index_by_state(self.queues.nodes[node, 0])
            node = self.queues.nodes[node, 1]

    def index_by_state(self, record: int) -> None:
        """Insert `record` of a large group into one queue per match level, keyed by its state."""
        state, bucket = self.rows[record].state, self.compute_bucket(record, 0.0)
        for level in range(BY_VALUES + 1 if state != GONE else 0):
            self.queues.append_record(self.compute_hash(record, state, level, bucket), record)

    def compute_bucket(self, record: int, shift: float) -> int:
        """Return the fingerprint bucket of `record`, offset by `shift` buckets.

        Fingerprints that are close differ by at most a tenth of a bucket.
        """
        fingerprint = self.rows[record].fingerprint
        if math.isnan(fingerprint) or self.rows[record].columns != self.columns:
            return UNKNOWN
        return int(math.floor(1e8 * math.log(math.fabs(fingerprint) + 1e-300) + shift))  # noqa: RUF046

    def compute_hash(self, record: int, state: int, level: int, bucket: int) -> int:
        """Return the hash of `record` for `state`, match `level` and fingerprint `bucket`."""
        bits = mix_hash(mix_hash(0, self.rows[record].series), self.rows[record].index)
        bits = mix_hash(mix_hash(bits, 4 * state + level), bucket if level == BY_VALUES else 0)
        return bits if level == BY_INDEX else mix_hash(bits, self.rows[record].issued)

    def has_outcome(self, record: int, outcome: float) -> bool:
        return are_close(self.rows[record].outcome, outcome)

    def has_fingerprint(self, record: int, fingerprint: float) -> bool:
        return are_close(self.rows[record].fingerprint, fingerprint)

    def may_have_same_values(self, record: int, row: int) -> bool:
        """Return whether `record` and `row` can have the same values."""
        return bool(self.rows[record].columns != self.columns) or are_close(
            self.rows[record].fingerprint, self.rows[row].fingerprint
        )

    def find_record(self, row: int, states: int, level: int, outcome: float) -> int:
        """Return the first record in the group of `row` with one of `states` and `outcome`, or
        NONE.
        """
        slot = self.queues.find_slot(self.compute_hash(row, GONE, BY_INDEX, 0))
        if self.queues.slots[slot].count <= MAX_SCANNED:
            return self.scan_queue(slot, row, states, level, outcome, False)
        best, state = NONE, 1
        while state <= states:
            for probe in range((3 if level == BY_VALUES else 1) if state & states else 0):
                bucket = UNKNOWN if probe == 2 else self.compute_bucket(row, 0.25 * probe - 0.125)
                slot = self.queues.find_slot(self.compute_hash(row, state, level, bucket))
                match = self.scan_queue(slot, row, state, level, outcome, True)
                best = match if best == NONE or NONE < match < best else best
            state *= 2
        return best

    def scan_queue(
        self, slot: int, row: int, states: int, level: int, outcome: float, prunes: bool
    ) -> int:
        """Return the first record in the queue at `slot` that matches `row` at `level`, or NONE."""
        node = self.queues.slots[slot].first if self.queues.slots[slot].count else NONE
        while node != NONE:
            record = self.queues.nodes[node, 0]
            if not self.rows[record].state & states:
                if prunes and node == self.queues.slots[slot].first:
                    self.queues.slots[slot].first = self.queues.nodes[node, 1]
            elif (
                (level == BY_INDEX or self.rows[record].issued == self.rows[row].issued)
                and (level != BY_VALUES or self.may_have_same_values(record, row))
                and are_close(self.rows[record].outcome, outcome)
            ):
                return int(record)
            node = self.queues.nodes[node, 1]
        return NONE
