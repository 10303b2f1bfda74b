cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.task cimport Task
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row
from recexp_cli.aggregation.rule cimport Mixers

cdef long long COLD_ROUNDS

cdef class ColumnsTask(Task):
    cdef Py_ssize_t count
    cdef double[::1] weights
    cdef bint has_switch_cost
    cdef int validate_row(self, Row row) except -1 nogil
    cdef Py_ssize_t find_out_of_range(self, double sign) noexcept nogil
    cdef void compute_expert_losses(self, Row row) noexcept nogil
    cdef int add_weights(self, Row row, double[::1] copy_weights) except -1 nogil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 nogil
    cdef double combine_forecasts(self, Row row, bint uniform) except? -1 nogil
    cdef double count_votes(self, Row row, bint uniform) except? -1 with gil
    cdef double score_decision(self, Row row, double[::1] copy_weights) except? -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil

cdef class GivenCopiesTask(ColumnsTask):
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef int add_weights(self, Row row, double[::1] copy_weights) except -1 nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil

cdef class ExpertsTask(ColumnsTask):
    cdef readonly Mixers copies, fixed_share_rule
    cdef double[::1] fixed_share_weight
    cdef bint learns_from_losses, follows_leader, has_blocks
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef int mix_values(self, double[::1] values) except -1 nogil
    cdef int add_weights(self, Row row, double[::1] copy_weights) except -1 nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int observe_values(self, double[::1] values) except -1 nogil
    @cython.locals(is_stale=bint)
    cdef bint uses_warm_restarts(self) noexcept nogil
    @cython.locals(is_warm=bint, source=Py_ssize_t)
    cdef int finish_round(self) except -1 nogil
