cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.mergers.merger cimport CopyMerger
from recexp_cli.mergers.schedules cimport Dyadic
from recexp_cli.aggregation.hedge cimport Hedge
from recexp_cli.aggregation.node_prior cimport NodePriors
from recexp_cli.aggregation.rule cimport Outcome

cdef Py_ssize_t COPY, SUBTREE

cdef class Recursive(CopyMerger):
    cdef Dyadic schedule
    cdef Py_ssize_t leaf
    cdef readonly Hedge nodes
    cdef readonly NodePriors priors
    cdef double[::1] copy_weights
    cdef double[:, ::1] member_values
    @cython.locals(subtree=double)
    cdef double combine_values(self, double[::1] values) except? -1 nogil
    cdef int accumulate_weights(self, double share, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
