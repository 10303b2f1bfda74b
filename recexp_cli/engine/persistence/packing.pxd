cimport cython
from libc.stdint cimport uint8_t, uint64_t

cdef uint64_t ALL_BITS, GOLDEN, RECENT, LITERAL

@cython.locals(index=Py_ssize_t, literals=Py_ssize_t, repeats=Py_ssize_t, word=uint64_t, slot=uint64_t)
cpdef tuple split_words(
    const uint64_t[::1] words, uint64_t[::1] recent, uint64_t[::1] literal, uint8_t[::1] tags,
    uint8_t[::1] slots,
)
@cython.locals(
    index=Py_ssize_t, literals=Py_ssize_t, repeats=Py_ssize_t, word=uint64_t, tag=uint64_t
)
cpdef tuple join_words(
    uint64_t[::1] words, uint64_t[::1] recent, const uint64_t[::1] literal,
    const uint8_t[::1] tags, const uint8_t[::1] slots,
)
