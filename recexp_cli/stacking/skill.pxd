cimport recexp_cli.stacking.pooled_model as pooled_model
cimport recexp_cli.stacking.running as running
cimport recexp_cli.c_math as math
cimport recexp_cli.aggregation.rule as rule
from recexp_cli.stacking.meta_rule cimport MetaRule
from recexp_cli.aggregation.losses cimport Loss

cdef double RATE, BASE_RADIUS

cdef class SkillWeights(MetaRule):
    cdef Loss loss
    cdef readonly double[::1] counts, losses, mean_losses
    cdef void set_row_weights(self, double[::1] values, double median, double typical_distance) noexcept nogil
    cdef int observe_target(self, double[::1] values, double target) except -1 nogil
