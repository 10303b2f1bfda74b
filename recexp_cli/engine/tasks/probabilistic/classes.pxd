cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.probabilistic.scoring cimport Scoring
from recexp_cli.learners.model cimport Row

cdef double MIN_PROBABILITY, RESERVED_WEIGHT

cdef class ProbabilityScoring(Scoring):
    cdef double[::1] output_codes, codes
    cdef bint logarithmic, counts_errors
    cdef double sum_tolerance
    @cython.locals(total=double, given=bint)
    cdef int validate_row(self, Row row) except -1 nogil
    cdef int raise_probability_error(self, double value, Py_ssize_t model) except -1 with gil
    @cython.locals(total=double)
    cdef void load_row(self, Row row) noexcept nogil
    @cython.locals(total=double, probability=double)
    cdef int merge_forecasts(self, double[::1] weights, double kept_fraction, double[::1] forecast, double[::1] effective_weights) except -1 nogil
    cdef void normalize_forecast(self, double[::1] forecast) noexcept nogil
    @cython.locals(most_probable=Py_ssize_t)
    cdef double get_point_forecast(self, double[::1] forecast) noexcept nogil
    cdef double get_probability(self, double[::1] forecast, double code) noexcept nogil
    cdef double compute_loss(self, double[::1] forecast, double target) noexcept nogil
    cdef double compute_convex_loss(self, double[::1] forecast, double target) noexcept nogil
    cdef double compute_gradient(self, double[::1] forecast, double target, Py_ssize_t component) noexcept nogil

cdef class VoteScoring(ProbabilityScoring):
    cdef int validate_row(self, Row row) except -1 nogil
    cdef void load_row(self, Row row) noexcept nogil
    cdef double get_output_value(self, double[::1] forecast, Py_ssize_t column) noexcept nogil
