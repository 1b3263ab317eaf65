cimport cython

from racnet.core.models.energy cimport EnergyRule
from racnet.core.sensor_log cimport SensorLog


cdef class Record:
    cdef long long first_slot
    cdef Py_ssize_t rows
    cdef readonly list new_events
    cdef object _shape, _layout, _numbers
    cdef double[::1] collision_probability
    cdef double[:, ::1] state, signals, gain, q, z, battery, harvest, spent
    cdef double[:, ::1] transmit, acknowledge, listen, sense, sleep, leak, overflow
    cdef bint itemises_energy
    cdef signed char[:, ::1] outcome
    cdef int[:, ::1] bytes
    cdef double[:, :, ::1] _gauges

    @cython.locals(entry=Py_ssize_t, row=Py_ssize_t)
    cdef int _copy_log(self, Py_ssize_t plant, SensorLog log, const int[::1] places, EnergyRule energy) except -1
