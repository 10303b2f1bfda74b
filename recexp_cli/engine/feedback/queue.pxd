cimport recexp_cli.c_math as math
from recexp_cli.engine.feedback.entries cimport FeedbackEntry, EntryHeap

cdef Py_ssize_t ISSUE, INDEX, CLOCK, LAST_DUE, KNOWN_UNTIL, OVERLAPPED

cdef class FeedbackQueue:
    cdef readonly bint timed, has_row_delay
    cdef double delay, block
    cdef readonly EntryHeap heap
    cdef readonly double[::1] times
    cdef Py_ssize_t round_size
    cdef void advance_to_issue(self, FeedbackEntry row) noexcept nogil
    cdef double compute_due_time(self, FeedbackEntry row) noexcept nogil
    cdef int assign_due(self, FeedbackEntry row) except -1 nogil
    cdef double compute_due_row(self) noexcept nogil
    cdef double round_up_to_block(self, double row_count) noexcept nogil
    cdef int advance_clock(self, long long row_count) except -1 nogil
    cdef bint is_behind(self) noexcept nogil
    cdef double get_known_until(self) noexcept nogil
    cdef bint has_overlap(self) noexcept nogil
    cdef int enqueue_row(self, FeedbackEntry row) except -1 nogil
    cpdef enqueue_untimed(self, FeedbackEntry row, long long clock)
    cdef bint is_due(self) noexcept nogil
    cdef bint is_time_reached(self, double due) noexcept nogil
    cdef Py_ssize_t take_round(self) noexcept nogil
    cdef int read_row(self, Py_ssize_t number, FeedbackEntry row) except -1 nogil
    cdef void advance_to_end(self) noexcept nogil

cdef class ObjectFeedbackQueue(FeedbackQueue):
    cdef public dict objects
    cdef dict round_objects
    cdef int enqueue_row(self, FeedbackEntry row) except -1 with gil
    cdef int read_row(self, Py_ssize_t number, FeedbackEntry row) except -1 with gil
