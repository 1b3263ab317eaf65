cimport cython
from libc cimport math

from racnet.core.models.linear cimport LinearMap
from racnet.medium.world.draws cimport Draws


cdef class Plant:
    cdef Py_ssize_t first_state, _shown
    cdef readonly bint diverged
    cdef tuple command
    cdef double[::1] x, _next, _limits
    cdef double[:, :, ::1] _a
    cdef LinearMap _b
    cdef object _scales

    cdef tuple measurement(self)
    cdef int step(self, Draws draws) except -1

    @cython.final
    @cython.locals(x=double, driven=Py_ssize_t)
    cdef int _propagate(self, Draws draws) except -1

    @cython.final
    @cython.locals(x=double)
    cdef int _move(self) except -1
