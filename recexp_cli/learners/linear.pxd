cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.learners.model cimport Model, Row
from recexp_cli.aggregation.losses cimport Loss

cdef class LinearModel(Model):
    cdef Py_ssize_t term_count
    cdef readonly double[::1] coefficients, origin, counts, means, squares
    cdef double[::1] inputs
    cdef public double lowest, highest
    cpdef predict(self, Row row)
    cdef double compute_estimate(self, Row row) noexcept
    cdef void update_moments(self, Row row, double target) noexcept
    cdef bint is_out_of_scale(self, Py_ssize_t term, double value) noexcept
    cdef void reset_term(self, Py_ssize_t term) noexcept
    cdef double compute_variance(self, Py_ssize_t term) noexcept
    cdef void recenter_origin(self) noexcept
    @cython.locals(source=LinearModel, kept_fraction=double)
    cpdef reset_state(self, Model donor)

cdef class GradientDescent(LinearModel):
    cdef Loss loss_function
    cdef public double gradients
    cpdef update(self, Row row)
    cpdef reset_state(self, Model donor)
