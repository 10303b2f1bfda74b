cimport cython

cimport recexp_cli.c_math as math
from recexp_cli.engine.tasks.leader cimport LeaderTracker

cdef Py_ssize_t CURRENT, SWITCHES
cdef double SWITCH_THRESHOLD

cdef class Picker:
    cdef Py_ssize_t revise_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count, double draw, double[::1] values) noexcept nogil
    cdef void record_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count) noexcept nogil
    cdef void observe_losses(self, double[::1] losses) noexcept nogil

cdef class StatefulPicker(Picker):
    cdef readonly double[::1] record
    @cython.locals(one_based=Py_ssize_t)
    cdef Py_ssize_t get_current_action(self) noexcept nogil
    cdef void record_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count) noexcept nogil

cdef class StickyPicker(StatefulPicker):
    cdef readonly double[::1] previous_weights
    @cython.locals(keep_probability=double, total_increase=double)
    cdef Py_ssize_t revise_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count, double draw, double[::1] values) noexcept nogil
    cdef void record_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count) noexcept nogil

cdef class SwitchCostPicker(StatefulPicker):
    cdef double cost
    cdef readonly double[::1] advantages
    cdef Py_ssize_t revise_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count, double draw, double[::1] values) noexcept nogil
    cdef void record_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count) noexcept nogil
    cdef void observe_losses(self, double[::1] losses) noexcept nogil

cdef class LeaderPicker(StatefulPicker):
    cdef LeaderTracker tracker
    cdef Py_ssize_t revise_action(self, Py_ssize_t chosen, double[::1] weights, Py_ssize_t count, double draw, double[::1] values) noexcept nogil
