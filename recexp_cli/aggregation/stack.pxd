from recexp_cli.aggregation.rule cimport Mixers, Outcome, Rule

cdef class Stack(Mixers):
    cdef readonly Rule lower, upper
    cdef double[::1] shares
    cpdef set_prior(self, double[::1] prior)
    cdef int compute_mixtures(self, double[::1] values) except -1 nogil
    cdef int accumulate_weights(self, double[::1] shares, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil

cdef class MixerList(Mixers):
    cdef object factory
    cdef public list parts
    cdef double[::1] share
    cdef Mixers get_instance(self, Py_ssize_t mixer)
    cdef int compute_mixtures(self, double[::1] values) except -1 with gil
    cdef int accumulate_weights(self, double[::1] shares, double[::1] values, double[::1] weights) except -1 with gil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 with gil
    cdef int learn_round(self) except -1 with gil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 with gil
