cimport cython

cimport recexp_cli.stacking.record_layout as record_layout
cimport recexp_cli.stacking.running as running
cimport recexp_cli.stacking.stacker as stacker
cimport recexp_cli.c_math as math
cimport recexp_cli.engine.tasks.auto as auto
cimport recexp_cli.engine.tasks.probabilistic.intervals as intervals
from recexp_cli.engine.tasks.auto cimport AutoPool
from recexp_cli.engine.tasks.probabilistic.intervals cimport IntervalModel
from recexp_cli.learners.model cimport Row
from recexp_cli.aggregation.losses cimport Loss

cdef Py_ssize_t NEW_SPREAD, NEW_SIZE, SPREAD, SIZE, SLOW, QUICK, STEP, HEIGHT, FEATURE_COUNT
cdef Py_ssize_t NEW, ESTABLISHED, BINS, ROWS, IN_ROUND, LOWEST
cdef double HALF_ESTABLISHED, MIN_OUTCOMES, BIN_WIDTH, MAX_SCALED_ERROR, FORGETTING

cdef class IntervalPool(AutoPool):
    cdef IntervalModel interval_model
    cdef Py_ssize_t start
    cdef readonly double[::1] history, log_factors, share_totals
    cdef readonly double[:, ::1] counts, multiples
    cdef double[::1] initial_factors, terms, quantiles
    cdef double established_fraction
    @cython.locals(index=Py_ssize_t, total=double)
    cdef double compute_scale(self, Row row) noexcept nogil
    @cython.locals(awake=double, total=double)
    cdef double compute_spread(self, Row row) noexcept nogil
    @cython.locals(index=Py_ssize_t, value=double, multiple=double)
    cdef int revise_bounds(self, Row row) except -1 nogil
    @cython.locals(index=Py_ssize_t)
    cdef int observe_row(self, Row row) except -1 nogil
    @cython.locals(index=Py_ssize_t, group=Py_ssize_t, total=double, keep=double)
    cdef int finish_round(self) except -1 nogil
    @cython.locals(index=Py_ssize_t, below=double, size=double)
    cdef void compute_quantiles(self, Py_ssize_t group, double total) noexcept nogil
