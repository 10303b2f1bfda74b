cimport cython

cimport recexp_cli.stacking.running as running
cimport recexp_cli.c_math as math
cimport recexp_cli.aggregation.rule as rule

cdef class LossFilter:
    cdef readonly bint was_used
    cdef Py_ssize_t expert_count
    cdef readonly double[::1] counts, means, deviations
    @cython.locals(best=Py_ssize_t, has_history=bint)
    cdef void filter_losses(self, double[::1] losses, double[::1] filtered) noexcept nogil
    cdef void observe_losses(self, double[::1] losses) noexcept nogil
