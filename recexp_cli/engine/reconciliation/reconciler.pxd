cimport cython
from libc.stdint cimport int64_t

cimport recexp_cli.c_math as math
from recexp_cli.engine.reconciliation.matcher cimport Matcher

cdef int GONE, PENDING, MET, LEARNED, MATCHED, CLOSED, EARLY, FIRST, BY_INDEX
cdef int LEFT, SEEN, EMPTY, NEW, RESENT, CORRECTED, TOO_LATE, SCORED, WAS_WAITING, WAS_WITHDRAWN
cdef int NONE, STATUS, LINE, TAKEN_BACK, RECORD

@cython.final
cdef class Reconciler(Matcher):
    cdef readonly object pending
    cdef readonly bint keeps_pending, forks, tracks_absent, relearns
    cdef public bint has_actuals
    cdef readonly dict waiting, early_outcomes
    cdef set extended_series
    cdef readonly long long repeat_count
    cdef Py_ssize_t taken_back, record
    cpdef bint is_needed(self, batch) except -1
    @cython.locals(
        step=Py_ssize_t, row_index=Py_ssize_t, indexes=list, issues=list, status=int, outcome=double,
        numbers="const double[:]",
    )
    cpdef fill_plan(
        self, batch, table, const int64_t[:] series, const int64_t[::1] order, int64_t[:, ::1] plan
    )
    @cython.locals(match=Py_ssize_t)
    cdef int reconcile_row(self) except -1
    cdef bint is_unchanged(self, Py_ssize_t forecast) noexcept
    cdef bint is_retained(self, Py_ssize_t forecast) noexcept
    cdef int match_pending(self, Py_ssize_t forecast) except -1
    @cython.locals(status=int)
    cdef int score_record(self, Py_ssize_t forecast, double outcome, int state) except -1
    @cython.locals(record=Py_ssize_t)
    cdef int end_waiting(self, Py_ssize_t series) except -1
    @cython.locals(last=Py_ssize_t, index=int64_t, waiting=list)
    cdef int withdraw_waiting(self, Py_ssize_t replaced) except -1
    cdef int discard_record(self, Py_ssize_t record) except -1
    @cython.locals(early=Py_ssize_t, column=Py_ssize_t)
    cdef int add_new_row(self) except -1
    @cython.locals(row_index=Py_ssize_t, record=Py_ssize_t, status=int, line=Py_ssize_t)
    cpdef commit_plan(self, batch, int64_t[:, ::1] plan, Py_ssize_t processed_count)
    @cython.locals(row_index=Py_ssize_t, record=Py_ssize_t)
    cpdef plan_late_outcomes(
        self, const int64_t[:] forecasts, const double[:] outcomes, int64_t[:, ::1] plan
    )
