from recexp_cli.aggregation.hedge cimport Sharing

cdef class FixedShareGrid(Sharing):
    cdef double[::1] rate_multipliers, min_regrets
    cdef void update_rates(self) noexcept nogil
