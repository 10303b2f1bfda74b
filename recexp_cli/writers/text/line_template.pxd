cimport cython
from libc.stdint cimport int64_t

cimport recexp_cli.c_charconv as charconv
cimport recexp_cli.c_math as math

cdef unsigned char END_BYTE, FLOAT_CODE, INTEGER_CODE

@cython.final
cdef class LineTemplate:
    cdef const unsigned char[::1] template, empty
    cdef Py_ssize_t float_count, integer_count, max_fixed_size
    cdef bint has_infinity
    @cython.locals(
        offset=Py_ssize_t, text_offset=Py_ssize_t, float_index=Py_ssize_t, integer_index=Py_ssize_t
    )
    cdef Py_ssize_t write_lines(
        self, unsigned char[::1] output, Py_ssize_t row_count, const double[:, :] floats,
        const int64_t[:, :] integers, const unsigned char[::1] texts
    ) noexcept nogil
    @cython.locals(buffer="unsigned char[::1]", size=Py_ssize_t)
    cpdef fill_rows(
        self, Py_ssize_t row_count, const double[:, :] floats, const int64_t[:, :] integers,
        const unsigned char[::1] texts
    )
