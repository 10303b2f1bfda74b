cimport cython
from libc.stdint cimport int64_t

from recexp_cli.engine.feedback.entries cimport EntryHeap
from recexp_cli.engine.runtime.series_model cimport SeriesModel

cdef Py_ssize_t NO_SERIES

@cython.final
cdef class PackedArray:
    cdef int64_t[:, ::1] live, initial
    cdef Py_ssize_t row_count, column_count, width
    cdef PackedArray next_array
    @cython.locals(row=Py_ssize_t, stop=Py_ssize_t)
    cdef Py_ssize_t measure_size(self) noexcept nogil
    @cython.locals(changes=int64_t)
    cdef bint has_changes(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
    @cython.locals(width=Py_ssize_t)
    cdef Py_ssize_t write_words(self, int64_t[::1] words, Py_ssize_t offset) noexcept nogil
    @cython.locals(width=Py_ssize_t)
    cdef Py_ssize_t read_words(self, int64_t[::1] words, Py_ssize_t offset) except -2 nogil

@cython.final
cdef class SavedArray:
    cdef int64_t[:, ::1] live
    cdef int64_t[::1] row_indices
    @cython.locals(width=Py_ssize_t)
    cdef Py_ssize_t read_words(self, const int64_t[::1] words, Py_ssize_t offset) except -1

@cython.final
cdef class SeriesStore:
    cdef SeriesModel model
    cdef readonly EntryHeap queue
    cdef readonly dict arrays, objects, series_objects
    cdef PackedArray packed_arrays
    cdef readonly bint has_objects
    cdef readonly list initial_objects
    cdef object buffer
    cdef int64_t[::1] words
    cdef double[::1] numbers
    cdef readonly Py_ssize_t end
    cdef readonly int64_t[:, ::1] spans
    cdef readonly Py_ssize_t current
    cpdef int select_series(self, Py_ssize_t series) except -1 nogil
    cpdef int reload_series(self, Py_ssize_t series) except -1 nogil
    cpdef int serialize_current(self) except -1 nogil
    @cython.locals(count=Py_ssize_t, is_fresh=bint)
    cdef int deserialize_series(self, Py_ssize_t series) except -1 nogil
    cdef Py_ssize_t allocate_span(self, Py_ssize_t series, Py_ssize_t size) except -1 nogil
    @cython.locals(order="long long[::1]")
    cdef int compact_buffer(self, Py_ssize_t extra_size) except -1 with gil
    cdef int store_objects(self) except -1 with gil
    cdef int load_objects(self) except -1 with gil
    cpdef int save_checkpoint(self) except -1 nogil
    cpdef int copy_objects(self) except -1 with gil
    @cython.locals(offset=Py_ssize_t, array=SavedArray)
    cpdef Py_ssize_t load_reshaped(self, Py_ssize_t series, const int64_t[::1] words, list arrays) except -1
    cpdef int refresh_model(self) except -1 nogil
    @cython.locals(store_offset=Py_ssize_t, external_offset=Py_ssize_t, word=Py_ssize_t)
    cpdef copy_words(
        self, const int64_t[::1] series, int64_t[::1] words, const int64_t[::1] starts, bint is_export
    )
