from racnet.core.protocol.readings cimport Reading
from racnet.nodes.policy cimport Policy


cdef class Greedy(Policy):
    cpdef double decide(self, Reading reading) except? -1
