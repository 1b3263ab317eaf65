cimport cython

cdef signed char _RECEIVED, _FADING


cdef class Air:
    cdef Py_ssize_t count
    cdef double[::1] gains, qs, tosses
    cdef int[::1] frames, most_attempts
    cdef readonly signed char[::1] fates
    cdef readonly int[::1] attempts

    cpdef object offer(self, double gain, double q, double toss, int frame, int most_attempts)
    cpdef object resolve(self, double collision_probability)

    @cython.locals(arrived=Py_ssize_t, attempts=Py_ssize_t, row=Py_ssize_t, frame=int, most_attempts=int)
    cpdef tuple send_all(self, const double[:, ::1] offers, const Py_ssize_t[::1] firsts)

    cdef int _contend(self, double collision_probability) except -1
