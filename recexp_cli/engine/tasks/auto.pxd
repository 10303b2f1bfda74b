cimport cython

cimport recexp_cli.stacking.record_layout as layout
cimport recexp_cli.c_math as math
from recexp_cli.stacking.loss_filter cimport LossFilter
from recexp_cli.stacking.stacker cimport Stacker, ForecastStacker
from recexp_cli.stacking.pooled_model cimport PooledModel
from recexp_cli.stacking.outlier_filter cimport OutlierFilter
from recexp_cli.engine.tasks.experts cimport ExpertsTask
from recexp_cli.engine.tasks.task cimport Pool
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row

cdef Py_ssize_t STACKER_RECORD_START

cdef void read_stacker_record(Row row, double[::1] record) noexcept nogil

cdef class AutoPool(Pool):
    cdef readonly PooledModel pooled_model
    cdef double[::1] record
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int finish_round(self) except -1 nogil

cdef class AutoTask(ExpertsTask):
    cdef readonly Stacker stacker
    cdef Row filtered_row
    @cython.locals(anchor=double, deviation=double)
    cdef int add_weights(self, Row row, double[::1] copy_weights) except -1 nogil
    cdef int finish_round(self) except -1 nogil

cdef class AutoLossesTask(AutoTask):
    cdef readonly LossFilter loss_filter
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil

cdef class AutoForecastsTask(AutoTask):
    cdef bint corrects
    cdef ForecastStacker forecast_stacker
    cdef OutlierFilter outlier_filter
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil
    cdef void clip_target(self, Row row) noexcept nogil
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int observe_target(self, Row row) except -1 nogil
