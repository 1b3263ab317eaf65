cimport cython
from libc cimport math

from racnet.core.models.linear cimport LinearMap
from racnet.core.streams cimport Uniforms
from racnet.medium.world.draws cimport Draws
from racnet.medium.world.measurement cimport OutputMeasurement


cdef class Plant:
    cdef Py_ssize_t first_state, _measured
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
    cdef int _commit(self) except -1


cdef class PlantWithIO(Plant):
    cdef Py_ssize_t index, first_signal, _order, _inputs, _delay
    cdef bint has_estimate, _holds
    cdef double _loss
    cdef Uniforms _loss_draws
    cdef double[:, ::1] _input_limits
    cdef double[::1] signals, _estimate
    cdef OutputMeasurement _outputs
    cdef object _nonlinear

    cdef tuple measurement(self)
    cdef int set_estimate(self, tuple estimate) except -1
    cdef int step(self, Draws draws) except -1

    @cython.locals(u=double)
    cdef int _actuate(self) except -1

    @cython.locals(u=double)
    cdef bint _saturates(self) except -1

    cdef double _input(self, Py_ssize_t age, Py_ssize_t j) except? -1
    cdef int _update_signals(self) except -1
    cdef int _propagate_nonlinear(self, Draws draws) except -1
