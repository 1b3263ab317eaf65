cimport cython


@cython.final
cdef class LinearMap:
    cdef double[:, ::1] _entries
    cdef readonly Py_ssize_t rows
    cdef Py_ssize_t _columns

    @cython.locals(entry=double)
    cdef double row_times(self, Py_ssize_t row, tuple x, double start) except? -1

    cdef double row_dot(self, Py_ssize_t row, double[::1] x, double start) except? -1

    @cython.locals(entry=double, total=double)
    cdef double quadratic(self, tuple x) except? -1
