from recexp_cli.mergers.merger cimport CopyMerger
from recexp_cli.mergers.schedules cimport Dyadic
from recexp_cli.aggregation.rule cimport Mixers, Outcome, Rule

cdef class Flat(CopyMerger):
    cdef readonly Dyadic schedule
    cdef readonly Mixers mixer
    cdef readonly Rule base
    cdef double[::1] share
    cdef double combine_values(self, double[::1] values) except? -1 nogil
    cdef int accumulate_weights(self, double share, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cpdef void begin_horizon(self) except * with gil
