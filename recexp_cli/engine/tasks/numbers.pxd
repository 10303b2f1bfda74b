cimport cython

from recexp_cli.engine.tasks.base_learner cimport BaseLearnerGame
from recexp_cli.engine.output_buffer cimport OutputBuffer
from recexp_cli.learners.model cimport Row

cdef class RegressionGame(BaseLearnerGame):
    @cython.locals(total=double, mean=double)
    cdef double expected_label(self, dict chances) except? -1 with gil
    cdef double guess(self) except? -1 with gil
    cdef int hold(self, Py_ssize_t slot, belief) except -1 with gil
    cdef int stand_in(self) except -1 with gil
    cdef int decide(self, Row row, double[::1] mix, double draw, OutputBuffer output) except -1 with gil
    cdef double loss_of(self, Py_ssize_t slot, Row row) except? -1 with gil
    cdef bint assess(self, Row row) except -1 with gil
    cdef double score(self, Row row, double[::1] mix) except? -1 with gil
