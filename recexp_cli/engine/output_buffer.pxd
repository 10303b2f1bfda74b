cimport cython
from libc.stdint cimport int64_t

cdef Py_ssize_t ACTION, ACTION_LOSS, PREDICTION, LOSS, CUMULATIVE_LOSS, REGRET, SWITCHING_REGRET
cdef Py_ssize_t EXTRAS, SOURCE_ROW, ROUND, EXPERT, PACKED_EXPERT

@cython.final
cdef class OutputBuffer:
    cdef double[:, ::1] numbers, trace
    cdef int64_t[:, ::1] integers
    cdef object number_array, integer_array, trace_array
    cdef list actions, predictions
    cdef bint has_objects
    cdef public Py_ssize_t row_index
    cdef readonly Py_ssize_t row_count, periods, first_weight
    cdef readonly tuple extras
    cpdef void put_round(self, long long number) noexcept nogil
    cdef void put_expert(self, Py_ssize_t expert, double prediction) noexcept nogil
    cdef void put_numbers(self, double action, double prediction) noexcept nogil
    cdef void put_objects(self, action, prediction)
    cdef void put_extra(self, Py_ssize_t extra, double value) noexcept nogil
    cdef void put_weights(self, double[::1] weights) noexcept nogil
    cdef void put_trace(self, double[::1] weights) noexcept nogil
    cdef Py_ssize_t get_expert(self) noexcept nogil
    cdef void put_action_loss(self, double action_loss) noexcept nogil
    cdef void put_losses(self, double action_loss, double loss) noexcept nogil
    cdef void put_totals(
        self, double cumulative_loss, double regret, double switching_regret
    ) noexcept nogil
    cdef void put_comparator_losses(self, double[::1] losses) noexcept nogil
    cdef void save_row(self, double[::1] row) noexcept nogil
    cdef void restore_row(self, double[::1] row) noexcept nogil
    cpdef void end_row(self) noexcept nogil
    @cython.locals(written_count=Py_ssize_t, row=Py_ssize_t)
    cpdef Py_ssize_t compact_rows(self, Py_ssize_t stop)
    @cython.locals(view=OutputBuffer)
    cpdef OutputBuffer make_view(self)
