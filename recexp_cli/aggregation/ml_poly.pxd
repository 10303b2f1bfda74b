cimport cython

cimport recexp_cli.c_math as math

cimport recexp_cli.aggregation.rule as rule
from recexp_cli.aggregation.rule cimport Rule

cdef double TIE_TOLERANCE

cdef double compute_mass(double total, double squares, double bound) noexcept nogil

cdef class MLPoly(Rule):
    cdef readonly double[:, ::1] squares
    cdef readonly double[::1] bounds
    @cython.locals(cancelled=bint)
    cdef void add_to_sums(self) noexcept nogil
    cdef void update_mass(self) noexcept nogil
    cdef void clear_regrets(self) noexcept nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil
    cdef int warm_restart(self, Py_ssize_t mixer, Py_ssize_t source, bint follows_leader) except -1 nogil

cdef class SmoothedMLPoly(MLPoly):
    cdef double smoothing
    cdef void update_mass(self) noexcept nogil
