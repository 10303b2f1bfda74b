cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.aggregation.losses cimport Loss

cdef class CustomLoss(Loss):
    cdef object function
    cdef double compute_loss(self, double prediction, double target) noexcept nogil
    @cython.locals(step_fraction=double, nearby=double)
    cdef double compute_gradient(self, double prediction, double target) noexcept nogil
    cdef double call_function(self, double prediction, double target) noexcept with gil
