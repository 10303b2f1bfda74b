cimport cython

cimport recexp_cli.stacking.pooled_model as pooled_model
cimport recexp_cli.stacking.corrector as corrector
cimport recexp_cli.stacking.evidence as evidence
cimport recexp_cli.stacking.record_layout as layout
cimport recexp_cli.stacking.running as running
cimport recexp_cli.c_math as math
cimport recexp_cli.aggregation.rule as rule
from recexp_cli.stacking.pooled_model cimport PooledModel
from recexp_cli.stacking.corrector cimport Bounds, Corrector
from recexp_cli.stacking.evidence cimport Evidence
from recexp_cli.stacking.meta_rule cimport MetaRule
from recexp_cli.stacking.ridge cimport DiscountedRidge
from recexp_cli.stacking.outlier_filter cimport OutlierFilter
from recexp_cli.stacking.skill cimport SkillWeights
from recexp_cli.aggregation.losses cimport Loss

cdef double EQUAL_WEIGHT_COUNT
cdef Py_ssize_t COUNT, LOSS_SCALE, MEAN_ERROR

cdef class Stacker:
    cdef readonly Py_ssize_t expert_count
    cdef Loss loss
    cdef bint corrects
    cdef PooledModel pool
    cdef readonly MetaRule meta_rule
    cdef readonly double[::1] statistics
    cdef readonly double[::1] record, shares
    @cython.locals(lowest=double, highest=double)
    cdef int predict_members(self, double[::1] values, double merged) except -1 nogil
    @cython.locals(series_weight=double)
    cdef int compute_shares(self) except -1 nogil
    cdef int update_expert_weights(self, double[::1] values, double[::1] weights) except -1 nogil
    cdef int observe_row(self, double[::1] values, double target) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cdef void update_mean(self, Py_ssize_t index, double value) noexcept nogil

cdef class ForecastStacker(Stacker):
    cdef double[::1] median_share
    cdef readonly double[::1] newest_row
    cdef readonly Evidence evidence
    cdef readonly OutlierFilter outlier_filter
    cdef readonly MetaRule mean
    cdef readonly SkillWeights skill
    cdef readonly Bounds bounds
    cdef readonly DiscountedRidge cumulative_fit, discounted_fit
    cdef readonly Corrector cumulative, discounted, shared
    cdef int predict_members(self, double[::1] values, double merged) except -1 nogil
    @cython.locals(effective_rows=double, blend_weight=double, median_share=double)
    cdef int compute_shares(self) except -1 nogil
    cdef int update_expert_weights(self, double[::1] values, double[::1] weights) except -1 nogil
    @cython.locals(correction=double, offset=Py_ssize_t)
    cdef double apply_corrections(self, double blend) noexcept nogil
    cdef int observe_row(self, double[::1] values, double target) except -1 nogil
    cdef int learn_round(self) except -1 nogil
    cdef void discard_last_target(self) noexcept nogil
