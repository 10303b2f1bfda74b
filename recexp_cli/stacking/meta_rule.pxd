cimport recexp_cli.c_math as math
from recexp_cli.aggregation.ml_poly cimport SmoothedMLPoly
cimport recexp_cli.aggregation.rule as rule

cdef class MetaRule(SmoothedMLPoly):
    cdef double[::1] share
    cdef double compute_blend(self, double[::1] values) except? -1 nogil
    cdef int add_weights(self, double share, double[::1] values, double[::1] weights) except -1 nogil
    cdef double add_blend(self, double share, double[::1] values, double[::1] weights) except? -1 nogil
    cdef void observe_predictions(self, double blend, double gradient, double[::1] predictions) noexcept nogil
