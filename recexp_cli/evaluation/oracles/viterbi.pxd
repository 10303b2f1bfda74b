cimport cython

cimport recexp_cli.c_math as math

cdef class Viterbi:
    cdef const double[:, ::1] losses
    cdef const Py_ssize_t[::1] ends
    cdef Py_ssize_t[::1] followed, starts, entry_rounds
    cdef double[::1] path_costs
    cdef Py_ssize_t rounds, experts
    cdef readonly object path
    cdef readonly Py_ssize_t switches
    cdef readonly double loss
    @cython.locals(end=Py_ssize_t, start=Py_ssize_t, round_index=Py_ssize_t)
    cdef void trace_back(self) noexcept nogil
    cpdef void find_path(self, double penalty)
    @cython.locals(min_cost=double, previous_min=double, total=double, leader=Py_ssize_t)
    cdef void run_forward_pass(self, double penalty) noexcept nogil
    @cython.locals(start=Py_ssize_t, end=Py_ssize_t, round_index=Py_ssize_t)
    @cython.locals(roots=double, total_variance=double, variance=double)
    cpdef double compute_noise_penalty(self) noexcept
