# What compiled modules get for `charconv`: the functions of charconv.py, on `std::to_chars`.
from libc.math cimport fabs, floor
from libc.stdint cimport int64_t

cdef extern from "<charconv>" namespace "std" nogil:
    cdef enum class chars_format:
        scientific, fixed
    cdef struct to_chars_result:
        char* ptr
    to_chars_result to_chars(char* first, char* last, int64_t value)
    to_chars_result to_chars(char* first, char* last, double value, chars_format notation)

cdef inline Py_ssize_t write_float(unsigned char[::1] output, Py_ssize_t offset, double value) noexcept nogil:
    cdef char* start = <char*> &output[0]
    cdef char* limit = start + output.shape[0]
    # As in `repr`: scientific notation outside this range, and ".0" after an integer.
    if value != 0 and not 1e-4 <= fabs(value) < 1e16:
        return to_chars(start + offset, limit, value, chars_format.scientific).ptr - start
    offset = to_chars(start + offset, limit, value, chars_format.fixed).ptr - start
    if value == floor(value):
        start[offset], start[offset + 1] = b".", b"0"
        offset += 2
    return offset

cdef inline Py_ssize_t write_integer(unsigned char[::1] output, Py_ssize_t offset, int64_t value) noexcept nogil:
    cdef char* start = <char*> &output[0]
    return to_chars(start + offset, start + output.shape[0], value).ptr - start
