cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.aggregation.rule cimport Mixers, Outcome

cdef class PluginRule(Mixers):
    cdef readonly object adapter
    cdef object names
    cdef double[::1] weights
    cdef list awake, observed_losses
    @cython.locals(member=Py_ssize_t, mixture=double)
    cdef int compute_mixtures(self, double[::1] values) except -1 with gil
    @cython.locals(member=Py_ssize_t)
    cdef int accumulate_weights(self, double[::1] shares, double[::1] values, double[::1] weights) except -1 with gil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 with gil
    cdef int learn_round(self) except -1 with gil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 with gil
