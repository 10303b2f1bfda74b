cimport cython
cimport recexp_cli.c_math as math

cdef class Loss:
    cdef readonly str name, domain_error, failure
    cdef readonly bint convex, in_python, failed
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil
    cdef bint is_invalid_target(self, double target) noexcept nogil
    cdef bint is_invalid_prediction(self, double prediction) noexcept nogil
    cdef double project_prediction(self, double prediction) noexcept nogil
    cdef void compute_gradients(self, double[::1] predictions, double target, double[::1] gradients, Py_ssize_t count) noexcept nogil
    @cython.locals(losses="double[:, ::1]")
    cpdef compute_loss_table(self, const double[:, :] forecasts, const double[:] targets)

cdef class Squared(Loss):
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil
    cdef void compute_gradients(self, double[::1] predictions, double target, double[::1] gradients, Py_ssize_t count) noexcept nogil

cdef class Absolute(Loss):
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil

cdef class Percentage(Loss):
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil
    cdef bint is_invalid_target(self, double target) noexcept nogil

cdef class Pinball(Loss):
    cdef double quantile
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil

cdef class LogLoss(Loss):
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil
    cdef bint is_invalid_target(self, double target) noexcept nogil
    cdef bint is_invalid_prediction(self, double prediction) noexcept nogil
    cdef double project_prediction(self, double prediction) noexcept nogil

cdef class ZeroOne(Loss):
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    cdef bint is_invalid_target(self, double target) noexcept nogil
    cdef double project_prediction(self, double prediction) noexcept nogil
