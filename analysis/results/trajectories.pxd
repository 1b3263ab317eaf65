cimport cython


cdef class _Path:
    cdef Py_ssize_t _first_state, _first_input, _first_square, _order, _inputs
    cdef double[:, :, ::1] _maps
    cdef double[::1] _weights, _noise, _zeta

    @cython.locals(x=double, square=double, size=double)
    cpdef object follow(
        self, const double[:, ::1] states, const double[:, ::1] inputs, double[:, ::1] squares, double[:, ::1] sizes
    )
