cimport cython
from libc.stdint cimport int64_t

cimport recexp_cli.c_math as math
from recexp_cli.engine.reconciliation.records cimport Records

cdef int GONE, PENDING, MET, LEARNED, MATCHED, CLOSED, EARLY, FIRST
cdef int NONE, BY_INDEX, BY_TIMES, BY_VALUES

cdef class Matcher:
    cdef readonly Records records
    cdef readonly object mode
    cdef readonly bint losses, has_labels, replays
    cdef bint skips_empty, has_outcome, empty, full
    cdef public Py_ssize_t resumed
    cdef public list column_sets
    cdef readonly dict histories, ignored, caught_up
    cdef dict latest_times, shares_times
    cdef set restarted
    cdef readonly long long skipped, batches
    cdef const double[:, ::1] table
    cdef const double[::1] weights, other_weights
    cdef object full_schema
    cdef dict weights_by_set
    cdef int other_set
    cdef object batch, table_array, history, row_time
    cdef Py_ssize_t row_index, row, series
    cpdef double encode_label(self, outcome) except? -1
    cpdef decode_outcome(self, double outcome)
    @cython.locals(column=Py_ssize_t, value=double)
    cdef int load_row(self, issued, index, double outcome) except -1
    @cython.locals(total=double, column=Py_ssize_t)
    cdef double compute_fingerprint(self, const double[::1] weights) noexcept
    cdef Py_ssize_t find_first(self, int states, int match) noexcept
    @cython.locals(learned=Py_ssize_t, pending=Py_ssize_t, alike=Py_ssize_t, is_update=bint)
    cdef Py_ssize_t find_record(self) except -2
    @cython.locals(issued=int64_t, record=Py_ssize_t)
    cdef Py_ssize_t find_undated(self) except -2
    cdef bint is_resumed(self) except -1
    @cython.locals(is_late=bint)
    cdef bint was_learned(self, Py_ssize_t record) except -1
    @cython.locals(first=Py_ssize_t)
    cdef bint is_evicted(self, bint is_late) except -1
    cdef bint is_duplicate(self) except -1
    cdef bint has_other_values(self, Py_ssize_t record) except -1
    cdef int compare_record(self, Py_ssize_t record, bint is_late) except -1
    cdef int record_ignored(self, cause, key, change) except -1
