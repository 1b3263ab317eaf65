cimport cython
from libc cimport math

from racnet.core.protocol.readings cimport Reading
from racnet.nodes.policies.neighbours cimport clear_share
from racnet.nodes.policies.priced cimport WarmPolicy


cdef class Dual(WarmPolicy):
    cdef public double row_step, phi_step
    cdef readonly double[::1] row

    cpdef double decide(self, Reading reading) except? -1
    cpdef object prices(self)

    @cython.locals(row="double[::1]", mean_zs="double[:]", nu=double, all_in_reach=bint)
    cpdef object learn(self, Reading reading, double z, bint sent)

    @cython.final
    cdef inline double _ratio(self, double nu) noexcept
