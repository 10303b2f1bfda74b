cimport recexp_cli.c_math as math
from recexp_cli.aggregation.rule cimport Outcome, Rule

cdef class CopyMerger:
    cdef double combine_values(self, double[::1] values) except? -1 nogil
    cdef int accumulate_weights(self, double share, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil

cdef class SingleCopy(CopyMerger):
    cdef Py_ssize_t slot
    cdef double combine_values(self, double[::1] values) except? -1 nogil
    cdef int accumulate_weights(self, double share, double[::1] values, double[::1] weights) except -1 nogil

cdef class Pair(CopyMerger):
    cdef readonly CopyMerger left, right
    cdef readonly Rule rule
    cdef double[::1] member_values, shares, share
    cdef double combine_values(self, double[::1] values) except? -1 nogil
    cdef int accumulate_weights(self, double share, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
