cimport recexp_cli.c_math as math
cimport recexp_cli.engine.tasks.task as task
from recexp_cli.engine.tasks.experts cimport ExpertsTask
from recexp_cli.engine.tasks.probabilistic.scoring cimport Scoring
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row
from recexp_cli.aggregation.losses cimport Loss
from recexp_cli.aggregation.rule cimport Outcome

cdef class ComponentsTask(ExpertsTask):
    cdef Scoring scoring
    cdef Row loss_row
    cdef bint uses_gradients
    cdef double kept_fraction
    cdef Py_ssize_t output_count, first_component, forecast_count
    cdef double[::1] forecast, effective_weights
    cdef int validate_row(self, Row row) except -1 nogil
    cdef int predict_copies(self, Row row) except -1 nogil
    cdef int add_weights(self, Row row, double[::1] copy_weights) except -1 nogil
    cdef int write_decision(self, Row row, double[::1] copy_weights, double draw, OutputBuffer output) except -1 nogil
    cdef int compute_forecast(self) except -1 nogil
    cdef void store_forecast(self, Py_ssize_t forecast_index) noexcept nogil
    cdef void load_forecast(self, Row row, Py_ssize_t forecast_index) noexcept nogil
    cdef bint reveal_outcome(self, Row row) except -1 nogil
    cdef void compute_expert_losses(self, Row row) noexcept nogil
    cdef double score_decision(self, Row row, double[::1] copy_weights) except? -1 nogil
    cdef int observe_row(self, Row row) except -1 nogil
    cdef int update_copies(self, Row row) except -1 nogil
