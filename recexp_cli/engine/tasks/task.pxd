cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.leader cimport LeaderTracker
from recexp_cli.engine.tasks.picks cimport Picker
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row
from recexp_cli.mergers.schedules cimport Schedule
from recexp_cli.aggregation.losses cimport Loss
from recexp_cli.aggregation.rule cimport Outcome

cdef Py_ssize_t PREDICTION, CHOSEN, HEAVIEST

cdef class Pool:
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int finish_round(self) except -1 nogil

cdef class Task:
    cdef readonly Py_ssize_t record_size
    cdef tuple loss_range
    cdef readonly tuple extras
    cdef public object labels
    cdef readonly bint in_python
    cdef readonly Schedule schedule
    cdef Loss loss
    cdef Outcome outcome
    cdef bint has_target, linearised, paper, gains, samples_action, acts_before_row
    cdef readonly Picker picker
    cdef readonly LeaderTracker leader_tracker
    cdef Py_ssize_t chosen, heaviest, pinned_action
    cdef double low, high, action_loss, uniform_loss
    cdef double[::1] values
    cdef readonly double[::1] comparator_losses
    cdef int validate_row(self, Row row) except -1 nogil
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef int fill_missing_predictions(self) except -1 nogil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil
    cdef double score_decision(self, Row row, double[::1] copy_weights) except? -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil
    cdef void compute_expert_losses(self, Row row) noexcept nogil
    cdef int update_copies(self, Row row) except -1 nogil
    cdef int finish_round(self) except -1 nogil
    cdef void pin_action(self, Py_ssize_t action) noexcept nogil
    cdef Py_ssize_t get_recorded_action(self, Row row) noexcept nogil
    cdef void choose_action(self, Row row, double[::1] weights, Py_ssize_t count, double draw) noexcept nogil
    cdef void sample_action(self, double[::1] weights, Py_ssize_t count, double draw) noexcept nogil
    cdef void write_record(self, Row row, double prediction) noexcept nogil
    cdef double read_record(self, Row row) noexcept nogil
    cdef int check_loss(self) except -1 nogil
    cdef int raise_loss_error(self) except -1 with gil
    cdef int raise_target_error(self, double target) except -1 with gil
    cdef int raise_value_error(self, double value, Py_ssize_t column) except -1 with gil
    cdef int raise_range_error(self, double loss, Py_ssize_t column) except -1 with gil
