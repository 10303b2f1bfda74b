cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.stacking.running as running
cimport recexp_cli.aggregation.rule as rule

cdef Py_ssize_t MAX_LAG, GROUP_COUNT, MAX_FEATURES
cdef Py_ssize_t CONSTANT, LAST, SMOOTH, SEASONAL, LEVEL, PERSISTENCE, DEVIATIONS
cdef Py_ssize_t COUNT, NEWEST, MEAN, SQUARE, MEAN_BASE, LAST_TARGET

cdef class Residuals:
    cdef Py_ssize_t expert_count
    cdef readonly double[::1] statistics, by_age, autocovariances
    cdef double get_rms(self) noexcept nogil
    cdef void write_features(self, double base, double[::1] forecasts, double row_number, double[::1] record, Py_ssize_t offset) noexcept nogil
    @cython.locals(max_covariance=double, residual=double, lag=Py_ssize_t)
    cdef double get_seasonal_residual(self, Py_ssize_t steps_ahead) noexcept nogil
    @cython.locals(age=Py_ssize_t, lag=Py_ssize_t)
    cdef void add_residual(self, double base, double target, double row_number) noexcept nogil
    cdef void discard_last_target(self) noexcept nogil
    @cython.locals(age=Py_ssize_t)
    cdef void shift_history(self, Py_ssize_t row_count) noexcept nogil
    cdef void update_mean(self, Py_ssize_t index, double value, double rate) noexcept nogil
