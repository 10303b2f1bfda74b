cimport recexp_cli.c_math as math
from recexp_cli.mergers.flat cimport Flat
from recexp_cli.aggregation.hedge cimport Hedge, Sharing

cdef class TwoLevel(Flat):
    cdef Sharing first_level
    cdef Hedge second_level
    cpdef void begin_horizon(self) except * with gil
    cdef int learn_round(self) except -1 nogil

cdef class PaperTwoLevel(TwoLevel):
    cdef double loss_width
    cpdef void begin_horizon(self) except * with gil
    cdef double combine_values(self, double[::1] values) except? -1 nogil
    cdef Py_ssize_t update_mixture_count(self) noexcept nogil

cdef class AdaptiveSharing(Sharing):
    cdef void update_mass(self) noexcept nogil
    cdef void update_rates(self) noexcept nogil
