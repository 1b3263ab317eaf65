cimport cython
from libc cimport math

from racnet.core.protocol.readings cimport Reading
from racnet.nodes.policies.priced cimport PricedPolicy


cdef class Paper(PricedPolicy):
    cdef public double epsilon, nu_bar, y_bar
    cdef readonly double[::1] row

    cpdef double decide(self, Reading reading) except? -1
    cpdef object prices(self)

    @cython.locals(log_rs=double, floor=double, r=double, y=double)
    cpdef object learn(self, Reading reading, double z, bint sent)
