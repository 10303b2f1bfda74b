cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.aggregation.baselines cimport Median
cimport recexp_cli.stacking.running as running
cimport recexp_cli.aggregation.rule as rule

cdef Py_ssize_t COUNT, SLOW_SQUARE, RECENT_SQUARE, LAST_TARGET

cdef class OutlierFilter:
    cdef Py_ssize_t expert_count
    cdef readonly double[::1] statistics, recent_errors, credits
    cdef readonly Median value_median, distance_median
    cdef double[::1] distances
    cdef double anchor, unit, median, width
    cdef double get_error_scale(self) noexcept nogil
    @cython.locals(best=double)
    cdef void select_reliable(self, double[::1] values, double[::1] filtered) noexcept nogil
    @cython.locals(lowest=double, highest=double, threshold=double, prefers_lower=bint, changed=bint, is_reliable=bint, is_awake=bint)
    cdef int filter_forecasts(self, double[::1] values, double[::1] filtered) except -1 nogil
    cdef int widen_unit(self, double[::1] reliable) except -1 nogil
    cdef double compute_typical_distance(self, double[::1] filtered) except? -1 nogil
    cdef int compute_distances(self, double[::1] values, double center) except -1 nogil
    @cython.locals(lowest=double, highest=double)
    cdef int measure_forecasts(self, double[::1] filtered) except -1 nogil
    cdef double clip_target(self, double target) noexcept nogil
    @cython.locals(used_outlier=bint)
    cdef bint is_outlier(self, double target, double used_min, double used_max) noexcept nogil
    cdef bint is_placeholder(self, double target) noexcept nogil
    @cython.locals(min_error=double, initial_scale=double, abs_error=double, plausible=bint)
    cdef bint initialize_scale(self, double[::1] values, double target) except -1 nogil
    @cython.locals(square=Py_ssize_t)
    cdef void observe_target(self, double[::1] values, double target) noexcept nogil
