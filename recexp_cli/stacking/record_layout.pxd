cimport recexp_cli.stacking.corrector as corrector

cdef Py_ssize_t MERGED, POOLED, MEAN, MEDIAN, SKILL_WEIGHTED, CUMULATIVE, DISCOUNTED, SHARED, MEMBER_COUNT
cdef Py_ssize_t ROW_NUMBER, LOWEST, HIGHEST, LOSS_SCALE, BLEND, POOL_BLEND
cdef Py_ssize_t CUMULATIVE_OFFSET, DISCOUNTED_OFFSET, SHARED_OFFSET
cpdef Py_ssize_t get_record_size(bint corrects, bint pooled)
