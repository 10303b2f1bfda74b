cimport cython

cimport recexp_cli.aggregation.rule as rule
cimport recexp_cli.c_math as math

cdef Py_ssize_t LEADER, SINCE, ROUNDS, ABSENCE, LAST_LOSS, HEADER_SIZE
cdef Py_ssize_t COUNT, LAST, STEP, FAST, SLOW, ROUGHNESS, INFLATION, MISSED
cdef Py_ssize_t RUN_SUM, RUN_SQUARES, RUN_LENGTH, RUN_INFLATION, RUN_START
cdef Py_ssize_t BATCH_SUM, BATCH_COUNT, STAT_COUNT
cdef double THRESHOLD, FIRST_THRESHOLD, WINDOW_FRACTION, MAX_WINDOW, INFLATION_WINDOW
cdef double OUTLIER_SCALES, WARM_UP, ABSENCE_LIMIT, MAX_MISSED, BATCH_FRACTION, MAX_BATCH_SIZE

@cython.final
cdef class LeaderTracker:
    cdef Py_ssize_t expert_count
    cdef readonly double[::1] header
    cdef readonly double[:, ::1] stats
    @cython.locals(one_based=Py_ssize_t)
    cpdef Py_ssize_t get_leader(self) noexcept nogil
    cdef void set_leader(self, Py_ssize_t expert) noexcept nogil
    @cython.locals(best=Py_ssize_t, best_advantage=double, advantage=double)
    cpdef Py_ssize_t find_leader(self, double[::1] values) noexcept nogil
    @cython.locals(expert=Py_ssize_t, lowest=double)
    cdef void observe_losses(self, double[::1] losses) noexcept nogil
    @cython.locals(row=double[::1], index=Py_ssize_t, expert=Py_ssize_t)
    cpdef observe_table(self, const double[:, :] losses)
    cdef void observe_absence(self, double[::1] losses) noexcept nogil
    @cython.locals(winner=Py_ssize_t, best_evidence=double)
    cdef void compare_challengers(self, double[::1] losses, bint is_leader_awake) noexcept nogil
    @cython.locals(advantage=double, count=double, curvature=double)
    cdef void add_batch(self, Py_ssize_t expert, double size) noexcept nogil
    @cython.locals(roughness=double, inflation=double)
    cdef void update_noise(self, Py_ssize_t expert, double advantage, double square, double size) noexcept nogil
    @cython.locals(variance=double, inflation=double, threshold=double, is_weak=bint, is_stale=bint)
    cdef double measure_evidence(self, Py_ssize_t expert, double size) noexcept nogil
    cdef void change_leader(self, Py_ssize_t winner, double since, double[::1] losses) noexcept nogil
