cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.base_learner cimport BaseLearnerTask
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row

cdef class ClassificationTask(BaseLearnerTask):
    cdef bint logarithmic
    cdef dict mixture
    cdef mix_predictions(self, double[::1] copy_weights)
    cdef dict get_fallback_prediction(self)
    cdef get_output_value(self, dict probabilities, Row row)
    cdef find_most_probable(self, dict probabilities)
    cdef double get_probability(self, label, dict probabilities) except? -1 with gil
    cdef double compute_label_loss(self, dict probabilities, Row row) except? -1 with gil
    cdef int store_prediction(self, Py_ssize_t slot, prediction) except -1 with gil
    cdef int fill_missing_predictions(self) except -1 with gil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 with gil
    cdef double compute_copy_loss(self, Py_ssize_t slot, Row row) except? -1 with gil
    cdef bint reveal_outcome(self, Row row) except -1 with gil
    cdef double score_decision(self, Row row, double[::1] copy_weights) except? -1 with gil
