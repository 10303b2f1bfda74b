cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.task cimport Task
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Model, Row

cdef class BaseLearnerTask(Task):
    cdef object model_factory
    cdef Py_ssize_t feature_count, no_restart_slot
    cdef bint warm_restart, classifies
    cdef public list models
    cdef public dict classes
    cdef public object last_target
    cdef list predictions
    cdef Model get_model(self, Py_ssize_t slot)
    cdef int predict_copies(self, Row row) except -1 with gil
    cdef int store_prediction(self, Py_ssize_t slot, prediction) except -1 with gil
    cdef double compute_copy_loss(self, Py_ssize_t slot, Row row) except? -1 with gil
    cdef double average_values(self, double[::1] copy_weights) noexcept nogil
    cdef bint reveal_outcome(self, Row row) except -1 with gil
    cdef int update_copies(self, Row row) except -1 with gil
    cdef int finish_round(self) except -1 with gil

cdef class SelfScoredTask(BaseLearnerTask):
    cdef int store_prediction(self, Py_ssize_t slot, prediction) except -1 with gil
    cdef int fill_missing_predictions(self) except -1 with gil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 with gil
    cdef double compute_copy_loss(self, Py_ssize_t slot, Row row) except? -1 with gil
    cdef double score_decision(self, Row row, double[::1] copy_weights) except? -1 with gil
