cimport cython

cdef class DiscountedRidge:
    cdef Py_ssize_t size
    cdef double discount
    cdef readonly double[:, ::1] products
    cdef readonly double[::1] moments, row_counts, coefficients
    cdef double[::1] penalties
    cdef double[:, ::1] reduced
    cdef void add_row(self, double[::1] features, Py_ssize_t offset, double target, double weight) noexcept nogil
    @cython.locals(inverse=double, remainder=double, i=Py_ssize_t, j=Py_ssize_t, below=Py_ssize_t)
    cdef void solve_coefficients(self) noexcept nogil
    cdef double predict_row(self, double[::1] features, Py_ssize_t offset) noexcept nogil
