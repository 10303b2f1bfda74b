cimport cython
from libc.stdint cimport int64_t

cimport recexp_cli.c_math as math
from recexp_cli.learners.model cimport Row

cdef Py_ssize_t DUE, DUE_ROW, ROUND, TARGET, MIXTURE_VALUE, NO_RESTART_VALUE, MERGED_VALUE, UNSCALED, NO_RESTART_REGRET, MERGED_REGRET
cdef Py_ssize_t HEADER_SIZE

@cython.final
cdef class FeedbackEntry(Row):
    cdef readonly double[::1] cells
    cdef public double index, issued, due, due_row, no_restart_regret, merged_regret
    cdef double mixture_value, no_restart_value, merged_value
    cdef bint unscaled
    cpdef void pack_fields(self) noexcept nogil
    cpdef void unpack_fields(self) noexcept nogil
    cdef void load_cells(self, double[::1] cells) noexcept nogil

@cython.final
cdef class EntryHeap:
    cdef readonly Py_ssize_t size, count
    cdef bint timed
    cdef double[:, ::1] rows
    cdef int64_t[::1] order
    cdef int grow_storage(self, Py_ssize_t min_capacity) except -1 with gil
    cdef int ensure_capacity(self, Py_ssize_t count) except -1 nogil
    cpdef int push_entry(self, FeedbackEntry row, double due, double due_row) except -1 nogil
    cdef double peek_due_time(self) noexcept nogil
    cdef double peek_due_row(self) noexcept nogil
    cdef void pop_entry(self) noexcept nogil
    cdef void read_entry(self, Py_ssize_t position, FeedbackEntry row) noexcept nogil
    cdef bint is_before(self, Py_ssize_t position, Py_ssize_t other) noexcept nogil
    cdef void swap_entries(self, Py_ssize_t position, Py_ssize_t other) noexcept nogil
