cimport cython

cimport recexp_cli.c_math as math
cimport recexp_cli.aggregation.rule as rule
from recexp_cli.aggregation.rule cimport Rule

cdef double MIN_EXPONENT, MAX_EXPONENT, MAX_POWER

cdef class Hedge(Rule):
    cdef readonly double[::1] rates, ages, gaps
    cdef double[::1] maxima, mass_before, mass_after
    cdef double[:, ::1] powers
    cdef void exponentiate_scores(self, double[:, ::1] scores, double[:, ::1] powers) noexcept nogil
    cdef void update_mass(self) noexcept nogil
    cdef void begin_update(self) noexcept nogil
    cdef void update_rates(self) noexcept nogil
    cdef void reweight_mass(self) noexcept nogil
    @cython.locals(gap=double, before=double, after=double, total=double)
    cdef void add_gaps(self) noexcept nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil

cdef class AnytimeHedge(Hedge):
    cdef double loss_width
    cdef void update_rates(self) noexcept nogil

cdef class AdaHedge(Hedge):
    cdef void update_rates(self) noexcept nogil
    cdef int warm_restart(self, Py_ssize_t mixer, Py_ssize_t source, bint follows_leader) except -1 nogil

cdef class Sharing(Hedge):
    cdef readonly double[::1] shares
    cdef Py_ssize_t recipient
    cdef void update_mass(self) noexcept nogil
    cdef void distribute_shares(self) noexcept nogil
