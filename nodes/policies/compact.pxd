cimport cython

from racnet.core.protocol.readings cimport Reading
from racnet.nodes.policies.neighbours cimport clear_share
from racnet.nodes.policies.priced cimport WarmPolicy

cdef double _ARRIVAL_STEP, _LEAST_SURVIVAL, _SURVIVAL_PACKETS


cdef class Compact(WarmPolicy):
    cdef bint _by_acknowledgement, _awaiting
    cdef double _price_sum, _efficiency, _offered, _sent, _arrived, _least_survival

    cpdef double decide(self, Reading reading) except? -1
    cpdef object prices(self)
    cpdef object learn(self, Reading reading, double z, bint sent)
    cdef double least_price(self, Py_ssize_t ahead) except? -1

    @cython.locals(arrived=double, room=double)
    cdef int _take_acknowledgement(self, Reading reading) except -1
