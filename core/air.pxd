cimport cython
from libc cimport math

from racnet.core.streams cimport Uniforms

cdef signed char _RECEIVED, _COLLISION, _FADING, _UNSENT


cdef class Air:
    cdef Py_ssize_t count
    cdef double[::1] gains, qs, tosses
    cdef int[::1] frames, most_attempts
    cdef readonly signed char[::1] outcomes
    cdef readonly int[::1] attempts

    cpdef object offer(self, double gain, double q, double toss, int frame, int most_attempts)
    cpdef object resolve(self, double collision_probability)

    @cython.locals(arrived=Py_ssize_t, attempts=Py_ssize_t, row=Py_ssize_t, frame=int, most_attempts=int)
    cpdef tuple send_all(self, const double[:, ::1] offers, const Py_ssize_t[::1] firsts)

    cdef int _contend(self, double collision_probability) except -1


cdef class Pairwise(Air):
    cdef Uniforms _random

    @cython.locals(one=Py_ssize_t, other=Py_ssize_t)
    cdef int _contend(self, double collision_probability) except -1


cdef double _LEAST_LOG, _STEP
cdef Py_ssize_t _POINTS


cdef class Sinr(Air):
    cdef double[::1] _curve

    @cython.locals(point=double, below=Py_ssize_t)
    cdef double q_against(self, Py_ssize_t place, double interference) except? -1

    @cython.locals(total=double)
    cdef int _contend(self, double collision_probability) except -1


cdef double _BACKOFF, _SENSING, _TURNAROUND, _BYTE, _ACKNOWLEDGEMENT, _ACKNOWLEDGEMENT_WAIT, _NEVER
cdef int _LEAST_EXPONENT, _MOST_EXPONENT, _MOST_BACKOFFS, _ASSESSING, _TURNING, _SENDING


cdef class Csma(Sinr):
    cdef Uniforms _random
    cdef bint _acknowledge
    cdef double _slot_end, _busy_until, _deaf_until, _on_air, _interference
    cdef double _acknowledgement_start, _acknowledgement_end
    cdef Py_ssize_t _locked
    cdef double[::1] _phase_ends
    cdef int[::1] _phases, _backoffs

    @cython.locals(sender=Py_ssize_t, other=Py_ssize_t)
    cdef int _contend(self, double collision_probability) except -1

    cdef int _begin(self, Py_ssize_t sender, double now) except -1

    @cython.locals(choices=int, periods=int)
    cdef int _back_off(self, Py_ssize_t sender, double now) except -1

    cdef int _assess(self, Py_ssize_t sender, double now) except -1
    cdef int _start_frame(self, Py_ssize_t sender, double now) except -1
    cdef int _end_frame(self, Py_ssize_t sender, double now) except -1
