cimport cython


@cython.final
cdef class EnergyRule:
    cdef bint _fluid

    cpdef double affordable(self, double z, double battery) noexcept
    cpdef double cost(self, double z, double packets, double battery) noexcept


@cython.final
cdef class Costs:
    cdef readonly double send_joules, send_joules_per_byte
    cdef readonly double acknowledge_joules, acknowledge_joules_per_byte
    cdef readonly double receive_joules, receive_joules_per_byte
    cdef readonly double listen_joules, sense_joules, sleep_watts

    cpdef double sending(self, double frame) noexcept
    cpdef double acknowledging(self, double frame) noexcept
    cpdef double receiving(self, double size, double frames) noexcept
