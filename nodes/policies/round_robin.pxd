from racnet.core.protocol.readings cimport Reading
from racnet.nodes.policy cimport Policy


cdef class RoundRobin(Policy):
    cpdef double decide(self, Reading reading) except? -1
