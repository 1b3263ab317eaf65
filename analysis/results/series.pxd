cimport cython

cdef Py_ssize_t _MAX_MARKS, _PIECES


cdef class Totals:
    cdef readonly long long slots
    cdef readonly object sums
    cdef double[::1] _sums

    cdef int _add(self, const double[:, ::1] values, Py_ssize_t start, Py_ssize_t stop) except -1


cdef class Peaks:
    cdef readonly object values

    @cython.locals(peaks="double[::1]", given="const double[:, ::1]")
    cpdef object add(self, object values)


cdef class Series(Totals):
    cdef object _pieces
    cdef double[::1] _current
    cdef double[:, ::1] _marks
    cdef long long _stride, _piece

    @cython.locals(rows=Py_ssize_t)
    cdef int _add(self, const double[:, ::1] values, Py_ssize_t start, Py_ssize_t stop) except -1

    cdef int _mark(self, Py_ssize_t mark) except -1


@cython.locals(total=double, first=Py_ssize_t, row=Py_ssize_t)
cdef void _add_rows(
    double[::1] sums, const double[:, ::1] values, Py_ssize_t start, Py_ssize_t stop
) noexcept


@cython.locals(total=double, inner=double)
cpdef void quadratic_forms(
    const double[:, ::1] states, Py_ssize_t first, const double[:, ::1] form, double[:, ::1] out, Py_ssize_t column
)

@cython.locals(i=Py_ssize_t, plants=Py_ssize_t, before=double, after=double)
cpdef void expected_receptions(
    const double[:, ::1] z, const double[:, ::1] q, const double[::1] collision_probability, double[:, ::1] out
)
