cdef class Schedule:
    cdef readonly tuple periods
    cdef readonly Py_ssize_t first_periodic_slot, slot_count
    cdef public Py_ssize_t active
    cdef public long long time, horizon
    cdef Py_ssize_t fresh_from, fresh_to, joined_from
    cdef bint is_warm, is_delayed
    cdef int advance_round(self) except -1 nogil

cdef class Periodic(Schedule):
    cdef long long period
    cdef int advance_round(self) except -1 nogil

cdef class Dyadic(Schedule):
    cdef Py_ssize_t min_level
    cdef long long longest_period
    cdef readonly bint doubling, growing
    cdef int begin_horizon(self, long long horizon) except -1 with gil
    cdef int advance_round(self) except -1 nogil
    cdef void update_fresh_slots(self) noexcept nogil
    cdef Py_ssize_t count_trailing_zeros(self, long long number) noexcept nogil

cdef class Staggered(Dyadic):
    cdef void update_fresh_slots(self) noexcept nogil
