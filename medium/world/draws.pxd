cdef class Draws:
    cdef object _decoding, _drawn_gains, _drawn_harvests, _drawn_noises
    cdef list _fading, _harvest, _tosses, _noise
    cdef readonly object schedule
    cdef long long _first_slot
    cdef Py_ssize_t now
    cdef double[:, ::1] gains, qs, tosses, harvests, noises
    cdef double[::1] collision_probability
    cdef unsigned char[::1] jammed
    cdef unsigned char[:, ::1] sensors_off, controllers_off

    cdef int advance(self) except -1
