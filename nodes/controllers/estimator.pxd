cimport cython

from racnet.core.models.linear cimport LinearMap
from racnet.core.protocol.readings cimport Packet
from racnet.nodes.controller cimport Controller

cdef double _LARGEST


@cython.final
cdef class KalmanFilter:
    cdef LinearMap _c, _decorrelate
    cdef double[:, ::1] _rows, _a, _noise, _p, _ap
    cdef double[::1] _variances, _most_variances, _spread

    cdef tuple innovation(self, double[::1] x, tuple y)

    @cython.locals(variance=double, error=double, i=Py_ssize_t)
    cdef int correct(self, double[::1] x, tuple y) except -1

    @cython.locals(a="double[:, ::1]", p="double[:, ::1]", ap="double[:, ::1]", total=double)
    cdef void predict(self) except *


cdef class Estimator(Controller):
    cdef LinearMap _idle, _driven, _b, _k
    cdef KalmanFilter _filter
    cdef double[:, ::1] _limits
    cdef double[::1] belief, _next, _u
    cdef Py_ssize_t _order
    cdef bint _predicts
    cdef long long slot

    cpdef object command(self, Packet packet)
    cpdef object coast(self, long long slot)
    cdef int catch_up(self, long long slot) except -1
    cdef int correct(self, tuple measurement) except -1
    cdef tuple innovation(self, tuple measurement)

    @cython.locals(u=double, x=double, j=Py_ssize_t)
    cdef int step(self, bint acts) except -1

    cdef tuple _answer(self, bint acts)
