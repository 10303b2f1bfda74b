cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.engine.tasks.probabilistic.ordering as ordering
from recexp_cli.engine.tasks.probabilistic.scoring cimport Scoring
cimport recexp_cli.aggregation.rule as rule

cdef double OUTLIER_WIDTHS

cdef class QuantileScoring(Scoring):
    cdef double[::1] levels, shares
    cdef Py_ssize_t[::1] order
    cdef int merge_forecasts(self, double[::1] weights, double kept_fraction, double[::1] forecast, double[::1] effective_weights) except -1 nogil
    cdef bint normalize_weights(self, double[::1] weights, Py_ssize_t component) noexcept nogil
    @cython.locals(heaviest=Py_ssize_t, offset=double)
    cdef double compute_mean(self, Py_ssize_t component) noexcept nogil
    @cython.locals(first=Py_ssize_t, stop=Py_ssize_t, index=Py_ssize_t, below=double, total=double, tied=double)
    cdef void trim_shares(self, Py_ssize_t component, double kept_fraction) noexcept nogil
    @cython.locals(index=Py_ssize_t, start=Py_ssize_t, model=Py_ssize_t)
    cdef void sort_models(self, Py_ssize_t component) noexcept nogil
    cdef bint is_before(self, Py_ssize_t model, Py_ssize_t other, Py_ssize_t component) noexcept nogil
    cdef void normalize_forecast(self, double[::1] forecast) noexcept nogil
    @cython.locals(lowest=double, highest=double, has_inlier=bint)
    cdef void mask_outliers(self, double[::1] central_forecast) noexcept nogil
    @cython.locals(gain=double, size=double)
    cdef double compute_narrowness(self, double[::1] forecast, double target) noexcept nogil
    @cython.locals(lowest=double, highest=double)
    cdef void widen_forecast(self, double[::1] forecast, double share) noexcept nogil
    @cython.locals(last=Py_ssize_t)
    cdef double get_point_forecast(self, double[::1] forecast) noexcept nogil
    cdef double compute_loss(self, double[::1] forecast, double target) noexcept nogil
    cdef double compute_gradient(self, double[::1] forecast, double target, Py_ssize_t component) noexcept nogil
    cdef double get_loss_unit(self, double median_loss) noexcept nogil
