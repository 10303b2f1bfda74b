cimport cython

cimport recexp_cli.stacking.record_layout as layout
cimport recexp_cli.c_math as math
from recexp_cli.aggregation.losses cimport Loss

cdef double MAX_STALENESS, MAX_ROW_LOSS
cdef Py_ssize_t ROWS, AVERAGE_LOSS, BLEND_LOSS, ROUND_SUM, ROUND_SQUARES, ROW_SQUARES

cdef double compute_blend_weight(double evidence, double steps_ahead) noexcept nogil

cdef class Evidence:
    cdef Loss loss
    cdef readonly double[::1] totals
    @cython.locals(index=Py_ssize_t, average=double, loss=double, gradient=double)
    cdef int add_row(self, double[::1] record, double blend, double target, double unit) except -1 nogil
    cdef void end_round(self) noexcept nogil
    cdef double count_independent_rows(self) noexcept nogil
    @cython.locals(average=double, blend_loss=double, mean_loss=double, ratio=double)
    cdef double compute_effective_rows(self, double row_count) noexcept nogil
