cimport recexp_cli.c_math as math
from recexp_cli.aggregation.losses cimport Loss

cdef class Row:
    cdef public double[::1] values, record
    cdef public double target
    cdef public long long number
    cdef public object label
    cdef public dict features, classes
    cdef public bint known, is_placeholder

cdef class Model:
    cpdef predict(self, Row row)
    cpdef update(self, Row row)
    cpdef reset_state(self, Model donor)
    cpdef double loss(self, prediction, Row row) except? -1
    cpdef double to_number(self, prediction, Loss loss) except? -1
    cpdef dict to_probabilities(self, prediction)

cdef class Mean(Model):
    cdef public double mean, count
    cpdef predict(self, Row row)
    cpdef update(self, Row row)
    cpdef reset_state(self, Model donor)

cdef class LastTarget(Model):
    cdef public object last
    cpdef predict(self, Row row)
    cpdef update(self, Row row)
    cpdef reset_state(self, Model donor)

cdef class KrichevskyTrofimov(Model):
    cdef public dict counts
    cdef public double total
    cpdef predict(self, Row row)
    cpdef update(self, Row row)
    cpdef reset_state(self, Model donor)
