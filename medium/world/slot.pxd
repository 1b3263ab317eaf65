cimport cython

from racnet.core.air cimport Air
from racnet.core.protocol.readings cimport Packet, Reading
from racnet.medium.world.battery cimport Battery
from racnet.medium.world.draws cimport Draws
from racnet.medium.world.exchange cimport AccessPoint, Exchange
from racnet.medium.world.interfaces cimport Controllers, Decisions
from racnet.medium.world.plant cimport Plant, PlantWithIO
from racnet.medium.world.record cimport Record

cdef signed char _RECEIVED, _FADING, _FAULT, _LATE


cdef class LiveReading(Reading):
    cdef Plant _plant

    cdef tuple measure(self)
    cpdef Reading snapshot(self)


@cython.final
cdef class World:
    cdef readonly long long slot
    cdef readonly Py_ssize_t block_slots
    cdef Controllers _controllers
    cdef object _energy, _layout
    cdef list _plants_with_io, _no_packets
    cdef Draws _draws
    cdef Air _air
    cdef Exchange _exchange
    cdef AccessPoint _access_point
    cdef bint _acknowledges, _radios_listen, _itemises_energy, _observed
    cdef list _coasting, _plants, _batteries, _live_readings, _readings
    cdef Record _record

    @cython.locals(live=LiveReading, battery=Battery, i=Py_ssize_t)
    cpdef list observe(self)

    @cython.locals(plant=Plant, with_io=PlantWithIO, battery=Battery, i=Py_ssize_t)
    cpdef object step(self, Decisions decisions)

    @cython.locals(plant=Plant, battery=Battery)
    cpdef tuple truth(self, Py_ssize_t index)

    cpdef tuple last_slot(self, Py_ssize_t index)

    @cython.locals(plant=Plant, i=Py_ssize_t)
    cdef int _record_start(self, Decisions decisions) except -1

    @cython.locals(packet=Packet, battery=Battery)
    cdef int _transmit(self, list packets, list sent) except -1

    @cython.locals(packet=Packet, battery=Battery, outcome=cython.schar, attempts=int)
    cdef int _receive(self, list sent, list survivors, list decoded) except -1

    @cython.locals(packet=Packet, plant=Plant)
    cdef int _take_commands(self, list decoded) except -1

    @cython.locals(packet=Packet, plant=Plant, served=list, idle=list, answers=list, i=Py_ssize_t)
    cdef int _take_coasting(self, list decoded) except -1

    cdef int _record_signals(self, PlantWithIO plant) except -1

    @cython.locals(battery=Battery)
    cdef int _overhear(self) except -1

    @cython.locals(packet=Packet, live=LiveReading, arrived=bint)
    cdef int _acknowledge(self, list sent) except -1

    cdef int _record_outcome(self, Packet packet, signed char outcome) except -1
