cimport cython

from racnet.core.models.energy cimport EnergyRule


cdef class Gaps:
    cdef double _slot_seconds
    cdef long long _slots
    cdef EnergyRule _energy
    cdef double[::1] _paid_first, _ages, _longest_gaps, _age_sums, _outage_slots

    @cython.locals(
        arrived="const unsigned char[:, ::1]", levels="const double[:, ::1]", age=double, left=double
    )
    cpdef object add(self, object received, object batteries)

    cpdef double mean_age_seconds(self, Py_ssize_t plant)
    cpdef double longest_gap_seconds(self, Py_ssize_t plant)
    cpdef double outage_seconds(self, Py_ssize_t plant)
