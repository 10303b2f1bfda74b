cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.aggregation.ml_poly cimport SmoothedMLPoly
from recexp_cli.aggregation.rule cimport Rule

cdef double MIN_ODDS

cdef class NodePriors(SmoothedMLPoly):
    cdef int add_node(self) except -1 nogil
    @cython.locals(first_prior=double, second_prior=double)
    cdef void compute_posteriors(self, Rule nodes, double[::1] weights) noexcept nogil
