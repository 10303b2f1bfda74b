cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.learners.model cimport Row

cdef Py_ssize_t ROUNDS, SCORED, LOSS, UNIFORM, REGRET, SWITCHING_REGRET, BEST, BEST_LOSS, BEST_ROUNDS

@cython.final
cdef class RunningScores:
    cdef Py_ssize_t comparator_count, layer_count
    cdef public long long scored
    cdef public double loss, uniform_loss
    cdef readonly double[::1] losses, counts, regrets, absent, gaps, diverged
    cdef readonly double[:, ::1] paths
    cdef void add_round(self, double loss, double uniform_loss, double[::1] comparator_losses) noexcept nogil
    @cython.locals(best=double)
    cdef double get_max_path_regret(self, Py_ssize_t layer) noexcept nogil
    cdef Py_ssize_t find_best_comparator(self, double min_absence) noexcept nogil
    @cython.locals(minimum=double)
    cdef double get_min_absence(self) noexcept nogil
    @cython.locals(longest=double)
    cdef bint has_stopped(self, Py_ssize_t comparator, double min_absence) noexcept nogil
    cdef double get_regret(self) noexcept nogil
    cdef double get_switching_regret(self) noexcept nogil
    @cython.locals(missing=bint)
    cdef void update_absences(self, Row row, Py_ssize_t component_count) noexcept nogil
    cdef void write_metrics(self, double[:, ::1] metrics, Py_ssize_t row_index, long long round_count) noexcept
