cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

cimport recexp_cli.c_math as math

cdef struct Record:
    int64_t issued, index
    double outcome, fingerprint
    int32_t series, line, previous, columns, state
    uint8_t waiting, withdrawn, arrived, partial

cdef struct Chain:
    int64_t latest, indexed_from
    int32_t last, indexed

cdef struct Slot:
    uint64_t key
    int32_t first, last
    int64_t count

cdef int NONE, MAX_SCANNED, GONE, BY_INDEX, BY_TIMES, BY_VALUES
cdef int64_t NEVER, MIN_INTEGER_KEY, UNKNOWN
cdef uint64_t ALL_BITS, GOLDEN
cdef bint are_close(double left, double right) noexcept nogil
cdef uint64_t mix_hash(uint64_t bits, int64_t word) noexcept

@cython.final
cdef class HashQueues:
    cdef Slot[::1] slots, old_slots
    cdef int32_t[:, ::1] nodes
    cdef Py_ssize_t used, size
    @cython.locals(slot=Py_ssize_t, last=Py_ssize_t)
    cdef Py_ssize_t find_slot(self, uint64_t key) noexcept
    @cython.locals(slot=Py_ssize_t)
    cdef Py_ssize_t append_record(self, uint64_t key, Py_ssize_t record) except -1
    @cython.locals(slot=Py_ssize_t)
    cdef int grow_slots(self) except -1

@cython.final
cdef class Records:
    cdef Record[::1] rows
    cdef Chain[::1] chains
    cdef HashQueues queues
    cdef readonly object table, chain_table
    cdef readonly Py_ssize_t count
    cdef readonly dict serials, keys
    cdef int64_t last_serial
    cdef public int columns
    cpdef int64_t get_serial(self, key) except -1
    cpdef int64_t encode_key(self, key) except? -1
    cpdef decode_key(self, int64_t code)
    cdef bint is_before(self, int64_t left, int64_t right) except -1
    @cython.locals(record=Py_ssize_t)
    cpdef load_table(self, table, Py_ssize_t count)
    @cython.locals(row=Py_ssize_t)
    cdef int stage_row(
        self, Py_ssize_t series, issued, index, double outcome, double fingerprint
    ) except -1
    @cython.locals(node=Py_ssize_t, slot=Py_ssize_t)
    cpdef list list_index_records(self, Py_ssize_t series, index)
    @cython.locals(series=Py_ssize_t)
    cdef int add_record(self) except -1
    cdef int set_state(self, Py_ssize_t record, int state) except -1
    @cython.locals(record=Py_ssize_t)
    cpdef list list_series_records(self, Py_ssize_t series)
    @cython.locals(series=Py_ssize_t, record=Py_ssize_t, start=int64_t, index=int64_t)
    cdef bint has_group(self, Py_ssize_t row) except -1
    @cython.locals(node=Py_ssize_t, slot=Py_ssize_t)
    cdef int index_record(self, Py_ssize_t record) except -1
    @cython.locals(level=int)
    cdef int index_by_state(self, Py_ssize_t record) except -1
    cdef int64_t compute_bucket(self, Py_ssize_t record, double shift) noexcept
    @cython.locals(bits=uint64_t)
    cdef uint64_t compute_hash(self, Py_ssize_t record, int state, int level, int64_t bucket) noexcept
    cdef bint has_outcome(self, Py_ssize_t record, double outcome) noexcept
    cdef bint has_fingerprint(self, Py_ssize_t record, double fingerprint) noexcept
    cdef bint may_have_same_values(self, Py_ssize_t record, Py_ssize_t row) noexcept
    @cython.locals(best=Py_ssize_t, match=Py_ssize_t, state=int, probe=int, bucket=int64_t)
    cdef Py_ssize_t find_record(self, Py_ssize_t row, int states, int level, double outcome) noexcept
    @cython.locals(node=Py_ssize_t, record=Py_ssize_t)
    cdef Py_ssize_t scan_queue(
        self, Py_ssize_t slot, Py_ssize_t row, int states, int level, double outcome, bint prunes
    ) noexcept
