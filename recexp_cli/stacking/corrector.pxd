cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.stacking.residuals as residuals
from recexp_cli.stacking.residuals cimport Residuals
from recexp_cli.stacking.ridge cimport DiscountedRidge
cimport recexp_cli.stacking.running as running
from recexp_cli.aggregation.losses cimport Loss
cimport recexp_cli.aggregation.rule as rule

cdef double MAX_CORRECTION, SMOOTHING_RADIUS
cdef Py_ssize_t BASE, CORRECTED, RMS_ERROR, FEATURES, RECORD_SIZE, BELOW_0, ABOVE_1, COUNT, MEAN_SQUARE

cdef int add_training_row(
    DiscountedRidge ridge, Loss loss, double[::1] record, Py_ssize_t offset, double target, double weight
) except -1 nogil

cdef class Bounds:
    cdef readonly double[::1] exceeded
    cdef double margin
    cdef double clamp_forecast(self, double corrected, double base) noexcept nogil
    cdef void observe_target(self, double target) noexcept nogil

cdef class Corrector:
    cdef Py_ssize_t expert_count, offset
    cdef bint shared
    cdef DiscountedRidge ridge
    cdef Bounds bounds
    cdef readonly Residuals residuals
    cdef readonly double[::1] errors
    @cython.locals(max_deviation=double)
    cdef double correct_forecast(self, double base, double[::1] forecasts, double row_number, double[::1] record) noexcept nogil
    cdef void observe_target(self, double[::1] record, double row_number, double target) noexcept nogil
    cdef int train_ridge(self, Loss loss, double[::1] record, double target) except -1 nogil
