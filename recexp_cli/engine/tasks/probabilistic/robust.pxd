cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.experts cimport ExpertsTask
from recexp_cli.engine.tasks.task cimport Pool
from recexp_cli.engine.tasks.probabilistic.components cimport ComponentsTask
from recexp_cli.engine.tasks.probabilistic.scoring cimport Scoring
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row
from recexp_cli.aggregation.hedge cimport AdaHedge
from recexp_cli.aggregation.losses cimport Loss
from recexp_cli.aggregation.rule cimport Outcome

cdef Py_ssize_t PRIOR_TRIMMED, POOLED_TRIMMED, POOLED_MEAN, SERIES_TRIMMED, MIXTURE, ESTIMATOR_COUNT
cdef double KEPT_FRACTION, SHARPNESS, MEMORY, PRIOR_ROWS, MAX_EXCESS, MAX_RATE, MAX_WIDENING
cdef Py_ssize_t ROUNDS, ROUND_SIZE, WIDENING

cdef class QuantileSkill(Pool):
    cdef Scoring scoring
    cdef Py_ssize_t first_component
    cdef readonly double[::1] excess, rows, history
    cdef double round_size, narrowness
    cdef readonly AdaHedge estimator_rule
    cdef Outcome outcome
    cdef double[::1] forecast, losses, gaps
    @cython.locals(minimum=double)
    cdef void compute_weights(self, double[::1] awake, double[::1] prior, double[::1] weights) noexcept nogil
    @cython.locals(total=double, rate=double, lead=double)
    cdef double compute_estimator_weight(self, Py_ssize_t estimator) noexcept nogil
    cdef int observe_row(self, Row row) except -1 nogil
    @cython.locals(minimum=double)
    cdef int score_estimators(self, Row row, double unit) except -1 nogil
    cdef void load_forecast(self, Row row, Py_ssize_t forecast_index) noexcept nogil
    cdef int finish_round(self) except -1 nogil

cdef class RobustQuantilesTask(ComponentsTask):
    cdef readonly QuantileSkill skill
    cdef QuantileSkill pooled
    cdef bint widens
    cdef double[::1] prior, mixture, skill_weights, shares
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 nogil
    cdef int add_weights(self, Row row, double[::1] copy_weights) except -1 nogil
    cdef int add_estimator(self, Py_ssize_t estimator, double[::1] weights, double kept_fraction) except -1 nogil
    @cython.locals(first=Py_ssize_t, estimator=Py_ssize_t, offset=double)
    cdef int compute_forecast(self) except -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int finish_round(self) except -1 nogil
