cimport cython

cimport recexp_cli.stacking.corrector as corrector
cimport recexp_cli.stacking.record_layout as layout
cimport recexp_cli.c_math as math
from recexp_cli.stacking.evidence cimport Evidence
from recexp_cli.stacking.meta_rule cimport MetaRule
from recexp_cli.stacking.ridge cimport DiscountedRidge
from recexp_cli.aggregation.losses cimport Loss

@cython.locals(total=double, awake_count=double, lowest=double, highest=double)
cdef double compute_loss_scale(Loss loss, double[::1] values, double target) except? -1 nogil

cdef class PooledModel:
    cdef Loss loss
    cdef bint corrects
    cdef readonly MetaRule expert_rule, meta_rule
    cdef readonly DiscountedRidge ridge
    cdef readonly Evidence evidence
    cdef double[::1] unmasked_values
    @cython.locals(is_unmasked=bint)
    cdef int observe_row(self, double[::1] record, double[::1] values, double target) except -1 nogil
    cdef int learn_round(self) except -1 nogil
