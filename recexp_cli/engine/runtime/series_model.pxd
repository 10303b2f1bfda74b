cimport cython
from libc.stdint cimport uint64_t

cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.task cimport Task
from recexp_cli.engine.feedback.entries cimport FeedbackEntry
from recexp_cli.engine.runtime.pool_queue cimport PoolQueue
from recexp_cli.engine.runtime.scores cimport RunningScores
from recexp_cli.engine.feedback.queue cimport FeedbackQueue
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.mergers.merger cimport CopyMerger, Pair
from recexp_cli.mergers.schedules cimport Schedule
from recexp_cli.aggregation.rule cimport Rule

cdef Py_ssize_t ROUNDS, SCORED, LOSS, UNIFORM_LOSS, TIME, ACTIVE, HORIZON, WAITING, HELD, IS_WARM
cdef uint64_t UINT64_MASK, GOLDEN_GAMMA, FIRST_MULTIPLIER, SECOND_MULTIPLIER
cdef uint64_t mix_bits(uint64_t bits) noexcept nogil

@cython.final
cdef class SeriesModel:
    cdef readonly FeedbackQueue feedback
    cdef readonly FeedbackEntry feedback_row
    cdef readonly Task task
    cdef readonly Schedule schedule
    cdef readonly CopyMerger merger
    cdef Pair guard
    cdef readonly Rule guard_rule
    cdef readonly PoolQueue pool_queue
    cdef readonly RunningScores scores
    cdef public long long rounds, pending_count, tentative_count, current_round, abstention_count
    cdef long long horizon
    cdef uint64_t seed
    cdef bint is_adaptive, guarded, delayed, has_base_learner
    cdef readonly Py_ssize_t component_count
    cdef readonly double[::1] counters, copy_weights
    cdef double[::1] period_weight_buffer
    cdef void save_counters(self) noexcept nogil
    cdef void load_counters(self) noexcept nogil
    cpdef int validate_row(self, FeedbackEntry row) except -1 nogil
    cdef int raise_horizon_error(self) except -1 with gil
    cpdef int prepare_row(self, FeedbackEntry row) except -1 nogil
    cpdef int commit_tentative_rows(self) except -1 nogil
    cdef bint is_guarding(self) noexcept nogil
    cdef double combine_copies(self, FeedbackEntry row) except? -1 nogil
    @cython.locals(draw_index=uint64_t, bits=uint64_t)
    cpdef int decide_row(self, FeedbackEntry row, OutputBuffer output) except -1 nogil
    cdef int compute_copy_weights(self) except -1 nogil
    cdef void sort_weights_by_period(self) noexcept nogil
    cdef void count_decision(self) noexcept nogil
    cdef int finish_row(self, FeedbackEntry row, OutputBuffer output, bint is_current) except -1 nogil
    @cython.locals(can_score_guard=bint)
    cdef int score_row(self, FeedbackEntry row, OutputBuffer output, bint is_current) except -1 nogil
    cpdef int write_unscored(self, OutputBuffer output) except -1 nogil
    cdef void write_totals(self, OutputBuffer output) noexcept nogil
    cdef int learn_due_outcomes(self) except -1 nogil
    cdef int observe_row(self, FeedbackEntry row) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cpdef int decide_next_round(self, FeedbackEntry row, OutputBuffer output) except -1 nogil
    cdef int score_pending_row(self, FeedbackEntry row, OutputBuffer output) except -1 nogil
    cdef void withdraw_rounds(self, long long count) noexcept nogil
    cpdef list compute_period_weights(self, FeedbackEntry row)
