cimport cython

cimport recexp_cli.c_math as math

@cython.locals(index=Py_ssize_t, previous=Py_ssize_t, start=Py_ssize_t)
cdef void sort_ignoring_nan(double[::1] values, Py_ssize_t count) noexcept nogil
