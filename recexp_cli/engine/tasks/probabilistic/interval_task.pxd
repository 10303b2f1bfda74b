cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.engine.tasks.task as task
from recexp_cli.engine.tasks.task cimport Task
from recexp_cli.engine.tasks.probabilistic.intervals cimport IntervalModel
from recexp_cli.engine.tasks.probabilistic.pooled_intervals cimport IntervalPool
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row
cimport recexp_cli.aggregation.rule as rule

cdef Py_ssize_t INSIDE, WIDTH, SCORED

cdef class IntervalTask(Task):
    cdef readonly Task inner
    cdef readonly IntervalModel intervals
    cdef readonly double[:, ::1] totals
    cdef IntervalPool pool
    cdef bint has_base_learner
    cdef tuple names
    cdef Py_ssize_t count, first_extra, start, middle
    cdef void pin_action(self, Py_ssize_t action) noexcept nogil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 nogil
    @cython.locals(awake=double, total=double, distance=double)
    cdef double compute_spread(self, double[::1] forecasts, Py_ssize_t count) noexcept nogil
    cdef double score_decision(self, Row row, double[::1] copy_weights) except? -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int validate_row(self, Row row) except -1 nogil
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef int fill_missing_predictions(self) except -1 nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil
    cdef int update_copies(self, Row row) except -1 nogil
    cdef int finish_round(self) except -1 nogil
