cimport cython

cimport recexp_cli.c_math as math

cdef class NearestPoint:
    cdef Py_ssize_t count, size
    cdef double unit
    cdef double[:, ::1] gram, factor
    cdef double[::1] weights, affine_weights
    cdef Py_ssize_t[::1] members
    @cython.locals(first=Py_ssize_t)
    cpdef solve_weights(self, gram)
    @cython.locals(entering=Py_ssize_t, steepest=double, objective=double, slope=double)
    cdef bint add_best_vertex(self) noexcept
    @cython.locals(step=double, leaving=Py_ssize_t)
    cdef bint project_to_simplex(self) noexcept
    @cython.locals(row=Py_ssize_t, column=Py_ssize_t, inner=Py_ssize_t, residual=double, total=double)
    cdef bint solve_affine_weights(self) noexcept
