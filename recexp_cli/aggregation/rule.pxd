cimport cython

cimport recexp_cli.c_math as math

from recexp_cli.aggregation.losses cimport Loss

cdef double RETENTION

cdef double subtract_with_tolerance(double minuend, double subtrahend) noexcept nogil
@cython.locals(lowest=double, highest=double)
cdef (double, double) find_min_max(double[::1] values, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
cdef double accumulate_regret(double total, double regret) noexcept nogil

cdef double mix_pair(double weight, double first, double second) noexcept nogil
cdef bint is_informative(double first, double second, double floor, bint is_unscaled) noexcept nogil

cdef class Rule

cdef class Outcome:
    cdef Loss loss
    cdef double target, floor
    @cython.locals(lowest=double, highest=double, gap=double, above=double, below=double)
    cdef void set_target(self, double target, double[::1] values, Py_ssize_t count) noexcept nogil
    @cython.locals(is_exact=bint)
    cdef double compute_gradient(self, double mixture_value) noexcept nogil
    @cython.locals(is_exact=bint)
    cdef void write_gradients(self, Rule mixers) noexcept nogil
    cdef (double, double) compute_pair_regrets(self, double mixture_value, double first, double second, bint is_unscaled) noexcept nogil

cdef class Mixers:
    cdef public Py_ssize_t member_count, mixer_count, member_offset
    cdef double[::1] mixture_values, prior
    cdef bint has_warm_restart, capped
    cpdef set_prior(self, double[::1] prior)
    cdef int compute_mixtures(self, double[::1] values) except -1 nogil
    cdef int accumulate_weights(self, double[::1] shares, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil
    cdef int warm_restart(self, Py_ssize_t mixer, Py_ssize_t source, bint follows_leader) except -1 nogil

cdef class Rule(Mixers):
    cdef bint observed
    cdef readonly double[:, ::1] mass, sums
    cdef readonly double[::1] max_steps
    cdef double[:, ::1] regrets
    cdef double[::1] flat_regrets, scales, totals, uses_prior, factors
    cdef int compute_mixtures(self, double[::1] values) except -1 nogil
    @cython.locals(weight=double)
    cdef int accumulate_weights(self, double[::1] shares, double[::1] values, double[::1] weights) except -1 nogil
    @cython.locals(lowest=double, highest=double)
    cdef int observe_row(self, double[::1] values, Outcome outcome) except -1 nogil
    @cython.locals(regret=double, in_block=bint)
    cdef int add_regrets(self, double[::1] values, Outcome outcome) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cdef bint is_unscaled(self, Py_ssize_t mixer) noexcept nogil
    cdef void add_pair_regrets(self, Py_ssize_t mixer, double first, double second) noexcept nogil
    @cython.locals(is_counted=bint, weight=double)
    cdef void observe_pairs(self, double[:, ::1] pairs, Outcome outcome) noexcept nogil
    cdef void clear_regrets(self) noexcept nogil
    cdef void update_mass(self) noexcept nogil
    @cython.locals(has_new_maximum="long long")
    cdef void cap_steps(self) noexcept nogil
    cdef int restart_mixer(self, Py_ssize_t mixer) except -1 nogil
    @cython.locals(magnitude=double)
    cdef double retain_sums(self, Py_ssize_t mixer, Py_ssize_t source) noexcept nogil
    @cython.locals(max_sum=double)
    cdef double find_max_sum(self, Py_ssize_t mixer) noexcept nogil
    cdef void add_member(self, Py_ssize_t member, Py_ssize_t source_member) noexcept nogil
