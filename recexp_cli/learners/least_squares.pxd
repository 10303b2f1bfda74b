cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.learners.linear cimport LinearModel
from recexp_cli.learners.model cimport Model, Row

cdef class Ridge(LinearModel):
    cdef double penalty
    cdef readonly double[:, ::1] covariance
    cdef double[::1] gain
    cpdef update(self, Row row)
    @cython.locals(leverage=double, gain=double, damping=double)
    cdef void take_newton_step(self, double error, double curvature) noexcept
    cdef void initialize_covariance(self) noexcept
    cdef void reset_term(self, Py_ssize_t term) noexcept
    cpdef reset_state(self, Model donor)

cdef class Logistic(Model):
    cdef Py_ssize_t feature_count
    cdef double penalty
    cdef public list class_models
    cdef Ridge get_class_model(self, Py_ssize_t class_index)
    cdef double predict_probability(self, Ridge class_model, Row row) noexcept
    cpdef predict(self, Row row)
    cpdef update(self, Row row)
    @cython.locals(source=Logistic)
    cpdef reset_state(self, Model donor)
