cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.engine.tasks.probabilistic.ordering as ordering
from recexp_cli.learners.model cimport Row
cimport recexp_cli.aggregation.rule as rule

cdef class Scoring:
    cdef readonly Py_ssize_t model_count, component_count
    cdef readonly tuple columns
    cdef double[:, ::1] table
    cdef double[::1] awake, uniform_weights, sorted_losses, scratch
    cdef double reserved_weight
    cdef int validate_row(self, Row row) except -1 nogil
    cdef void load_row(self, Row row) noexcept nogil
    cdef int merge_forecasts(self, double[::1] weights, double kept_fraction, double[::1] forecast, double[::1] effective_weights) except -1 nogil
    cdef void normalize_forecast(self, double[::1] forecast) noexcept nogil
    cdef void mask_outliers(self, double[::1] central_forecast) noexcept nogil
    cdef double compute_narrowness(self, double[::1] forecast, double target) noexcept nogil
    cdef void widen_forecast(self, double[::1] forecast, double share) noexcept nogil
    cdef double get_point_forecast(self, double[::1] forecast) noexcept nogil
    cdef double get_output_value(self, double[::1] forecast, Py_ssize_t column) noexcept nogil
    cdef double compute_loss(self, double[::1] forecast, double target) noexcept nogil
    cdef double compute_convex_loss(self, double[::1] forecast, double target) noexcept nogil
    cdef double compute_gradient(self, double[::1] forecast, double target, Py_ssize_t component) noexcept nogil
    cdef double get_loss_unit(self, double median_loss) noexcept nogil
    cdef void compute_model_losses(self, double[::1] merged, double target, bint convex, double[::1] losses) noexcept nogil
    @cython.locals(count=Py_ssize_t)
    cdef double compute_median_loss(self, double[::1] merged, double target, double[::1] losses) noexcept nogil
    cdef int compute_linearized_losses(self, double[::1] merged, double target, double[::1] losses) except -1 nogil
