cimport cython


@cython.final
cdef class Uniforms:
    cdef object _rng
    cdef double[::1] drawn
    cdef Py_ssize_t _used

    cdef double next(self) except? -1
    cdef Py_ssize_t take(self, Py_ssize_t count) except -1
