cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.engine.tasks.probabilistic.ordering as ordering
from recexp_cli.aggregation.losses cimport Loss
from recexp_cli.aggregation.ml_poly cimport MLPoly

cdef Py_ssize_t WINDOW_COUNT, SHIFT_COUNT, FEATURE_COUNT, SCALE_COUNT
cdef Py_ssize_t PREDICTION, SHIFT, SCALE, KNOWN, FIRST_SHIFT, FIRST_SCALE, FIRST_FEATURE, FIRST_BOUND
cdef Py_ssize_t COUNT, LAST, LOWEST, LOWEST_PREDICTION, OUTLIER_RUN
cdef double OUTLIER_SCALES, MEMORY, DELAY_PENALTY, FLOOR

cdef double clip_magnitude(double value, double limit) noexcept nogil

cdef class IntervalModel:
    cdef Loss loss
    cdef Py_ssize_t bound_count, first_bound
    cdef readonly double[::1] history, shifts, sizes, feature_means, adjustments
    cdef double[::1] levels, initial_multiples, multiples, scales
    cdef readonly MLPoly shift_rule, scale_rule
    @cython.locals(ratio=double, value=double)
    cdef int predict_bounds(self, double prediction, double spread, double[::1] record, Py_ssize_t offset) except -1 nogil
    cdef void compute_multiples(self) noexcept nogil
    @cython.locals(residual=double, slope=double, limit=double, error=double, span=double, count=double)
    cdef int learn_outcome(self, double outcome, double[::1] record, Py_ssize_t offset) except -1 nogil
    @cython.locals(below=bint, count=double)
    cdef void update_adjustments(self, double outcome, double[::1] record, Py_ssize_t offset) noexcept nogil
    cdef int update_rule(
        self, MLPoly rule, double slope, double predicted, double scale, double[::1] record, Py_ssize_t first
    ) except -1 nogil
