cimport cython

from racnet.core.protocol.readings cimport Packet


cdef class AccessPoint:
    cdef double[::1] _phis, _heard_at, _rates, _weights
    cdef double _most_missed

    @cython.locals(total=double)
    cdef double price_sum(self, Packet packet) except? -1
