cimport cython

from racnet.core.air.base cimport Air
from racnet.core.protocol.readings cimport Packet, Reading
from racnet.medium.air.access_point cimport AccessPoint
from racnet.medium.air.exchange cimport Exchange
from racnet.medium.world.draws cimport Draws
from racnet.medium.world.equipped cimport EquippedPlant
from racnet.medium.world.instruments cimport Instruments
from racnet.medium.world.interfaces cimport Controllers, Decisions
from racnet.medium.world.plants cimport Plant
from racnet.medium.world.record cimport Record
from racnet.medium.world.supply cimport Supply

cdef signed char _RECEIVED, _FADING, _FAULT, _LATE


@cython.final
cdef class World:
    cdef readonly long long slot
    cdef readonly Py_ssize_t block_slots
    cdef Controllers _controllers
    cdef object _energy, _layout
    cdef list _equipped, _no_packets
    cdef Draws _draws
    cdef Air _air
    cdef Exchange _exchange
    cdef AccessPoint _access_point
    cdef bint _acknowledges, _radios_listen, _has_ledger, _observed
    cdef list _coasting, _plants, _supplies, _instruments, _readings
    cdef Record _record

    @cython.locals(shown=Instruments, supply=Supply, i=Py_ssize_t)
    cpdef list observe(self)

    @cython.locals(plant=Plant, equipped=EquippedPlant, supply=Supply, i=Py_ssize_t)
    cpdef object step(self, Decisions decisions)

    @cython.locals(plant=Plant, supply=Supply)
    cpdef tuple truth(self, Py_ssize_t index)

    cpdef tuple last_slot(self, Py_ssize_t index)

    @cython.locals(plant=Plant, i=Py_ssize_t)
    cdef int _record_start(self, Decisions decisions) except -1

    @cython.locals(packet=Packet, supply=Supply)
    cdef int _transmit(self, list packets, list sent) except -1

    @cython.locals(packet=Packet, supply=Supply, fate=cython.schar, attempts=int)
    cdef int _receive(self, list sent, list survivors, list decoded) except -1

    @cython.locals(packet=Packet, plant=Plant)
    cdef int _take_commands(self, list decoded) except -1

    @cython.locals(packet=Packet, plant=Plant, served=list, idle=list, answers=list, i=Py_ssize_t)
    cdef int _take_coasting(self, list decoded) except -1

    cdef int _record_signals(self, EquippedPlant plant) except -1

    @cython.locals(supply=Supply)
    cdef int _overhear(self) except -1

    @cython.locals(packet=Packet, shown=Instruments, arrived=bint)
    cdef int _acknowledge(self, list sent) except -1

    cdef int _note(self, Packet packet, signed char outcome) except -1
