cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.aggregation.rule cimport Rule

cdef class SecondOrder(Rule):
    cdef readonly double[:, ::1] squares
    cdef double[::1] rates
    cdef double complexity
    cdef double compute_rate(self, double squares) noexcept nogil
    cdef double compute_gain(self, double rate, double regret) noexcept nogil
    cdef void update_mass(self) noexcept nogil
    @cython.locals(highest=double, exponent=double)
    cdef void update_mixer(self, Py_ssize_t mixer, double unit) noexcept nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil

cdef class BOA(SecondOrder):
    cdef double compute_rate(self, double squares) noexcept nogil
    cdef double compute_gain(self, double rate, double regret) noexcept nogil

cdef class MLProd(SecondOrder):
    cdef double compute_rate(self, double squares) noexcept nogil
    cdef double compute_gain(self, double rate, double regret) noexcept nogil
