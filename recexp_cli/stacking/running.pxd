cdef double QUICK, RECENT, SLOW, UNUSUAL, FAR
cdef double compute_warmup_factor(double sample_count) noexcept nogil
cdef double update_mean(double mean, double value, double sample_count, double rate) noexcept nogil
cdef double clip_value(double value, double low, double high) noexcept nogil
