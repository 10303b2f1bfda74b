cimport cython
from libc.stdint cimport int64_t

cimport recexp_cli.c_math as math
from recexp_cli.engine.feedback.entries cimport FeedbackEntry
from recexp_cli.engine.runtime.series_model cimport SeriesModel
from recexp_cli.engine.runtime.series_store cimport SeriesStore
from recexp_cli.engine.output_buffer cimport OutputBuffer

cdef int LEFT, SEEN, EMPTY, NEW, RESENT, CORRECTED, TOO_LATE, SCORED, WAS_WAITING, WAS_WITHDRAWN
cdef int STATUS, LINE, TAKEN_BACK, RECORD

cdef class BatchColumns:
    cdef const double[:, ::1] table
    cdef const double[:] targets, index, issued, due
    cdef const int64_t[:] series
    cdef object fill_objects
    cdef int64_t[:, ::1] plan
    cdef double[:, ::1] records
    cdef dict objects
    cdef bint is_tentative

@cython.final
cdef class RoundLoop:
    cdef readonly SeriesModel model
    cdef readonly SeriesStore series_store, pool_store
    cdef Py_ssize_t width, announced
    cdef readonly FeedbackEntry row, placeholder_row
    cdef double sign
    cdef readonly double[::1] has_values
    cdef bint keeps_action, has_target, skips_empty, looks_ahead, keeps_objects, writes_scored, writes_unchanged
    cdef readonly bint in_python
    cdef public bint stopped
    cdef readonly Py_ssize_t row_index
    cdef public long long empty_row_count, out_of_order_count
    cpdef process_batch(self, BatchColumns batch, const int64_t[::1] order, OutputBuffer output)
    @cython.locals(row_index=Py_ssize_t, series=Py_ssize_t, empty=bint, status=int, writes=bint)
    cdef int process_rows(
        self, BatchColumns batch, const int64_t[::1] order, OutputBuffer output, Py_ssize_t signal_mask
    ) except -1 nogil
    @cython.locals(empty=bint)
    cdef bint read_row(self, BatchColumns batch, Py_ssize_t row_index) except -1 nogil
    cdef int read_row_objects(self, BatchColumns batch, Py_ssize_t row_index) except -1 with gil
    cpdef int select_series(self, Py_ssize_t series) except -1 nogil
    cdef int check_signals(self) except -1 with gil
    cdef bint process_planned_row(self, BatchColumns batch, int status, OutputBuffer output) except -1 nogil
    @cython.locals(is_tentative=bint)
    cdef int process_new_row(self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output) except -1 nogil
    @cython.locals(differs=bint)
    cdef int process_resent_row(self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output) except -1 nogil
    cdef int score_pending_row(
        self, BatchColumns batch, Py_ssize_t record_index, int status, OutputBuffer output
    ) except -1 nogil
    cdef int store_record(self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output) except -1 nogil
    cdef int restore_record(self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output) except -1 nogil
    cdef int store_objects(self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output) except -1 with gil
    cdef int restore_objects(
        self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output
    ) except -1 with gil
    cdef int restore_decision(self, BatchColumns batch, Py_ssize_t record_index) except -1 with gil
    cdef double get_latest_learned_time(self) noexcept nogil
    cdef int decide_and_learn(self, BatchColumns batch, Py_ssize_t record_index, OutputBuffer output) except -1 nogil
    cdef bint is_out_of_order(self) noexcept nogil
    cdef int decide_from_initial_state(self, OutputBuffer output) except -1 with gil
    cdef int write_next_decision(self, OutputBuffer output) except -1 nogil
    cpdef write_initial_decision(self, OutputBuffer output)
    cpdef write_metrics(self, const int64_t[::1] series, double[:, ::1] metrics)
