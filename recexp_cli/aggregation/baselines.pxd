cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.aggregation.rule cimport Mixers, Outcome, Rule

cdef class Uniform(Rule):
    cdef void update_mass(self) noexcept nogil

cdef class FollowTheLeader(Rule):
    cdef double memory
    @cython.locals(max_sum=double, is_tied=bint)
    cdef void update_mass(self) noexcept nogil

cdef class Median(Mixers):
    cdef int[::1] order
    cdef double lower, upper
    @cython.locals(awake_count=Py_ssize_t)
    cdef int compute_mixtures(self, double[::1] values) except -1 nogil
    @cython.locals(gap=Py_ssize_t, index=Py_ssize_t, start=Py_ssize_t)
    cdef void sort_members(self, double[::1] values, Py_ssize_t count) noexcept nogil
    cdef int accumulate_weights(self, double[::1] shares, double[::1] values, double[::1] weights) except -1 nogil
    cdef void split_share(self, double share, double value, double[::1] values, double[::1] weights) noexcept nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil
