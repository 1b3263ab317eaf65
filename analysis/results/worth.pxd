cimport cython

cdef Py_ssize_t _SHIFT, _BINS, _FIRST_BIN, _MOST_BATCHES


cdef class WorthSums:
    cdef object _sums, _bins, _rates, _plants
    cdef long long _slots, _batch

    @cython.locals(
        sums="double[:, :, ::1]",
        bins="double[:, :, ::1]",
        rates="const double[::1]",
        plants="const long long[::1]",
        values="const double[:, ::1]",
        bits="const long long[:, ::1]",
        arrived="const unsigned char[:, ::1]",
        place=Py_ssize_t,
        batch=Py_ssize_t,
        worth=double,
    )
    cpdef object add(self, object worths, object received)
