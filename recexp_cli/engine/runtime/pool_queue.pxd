from recexp_cli.engine.tasks.task cimport Pool
from recexp_cli.engine.feedback.entries cimport FeedbackEntry
from recexp_cli.engine.feedback.queue cimport FeedbackQueue

cdef class PoolQueue:
    cdef readonly FeedbackQueue feedback
    cdef readonly Pool pool
    cdef readonly FeedbackEntry feedback_row
    cdef Py_ssize_t series
    cdef double[::1] tie_breakers
    cdef int prepare_row(self, FeedbackEntry row) except -1 nogil
    cdef int enqueue_outcome(self, FeedbackEntry row) except -1 nogil
    cdef int learn_due_outcomes(self) except -1 nogil
