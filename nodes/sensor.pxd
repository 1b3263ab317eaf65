cimport cython

from racnet.core.clock cimport Clock
from racnet.core.models.energy cimport EnergyRule
from racnet.core.protocol.lookahead cimport Lookahead
from racnet.core.protocol.readings cimport Packet, Reading
from racnet.core.sensor_log cimport SensorLog
from racnet.nodes.policy cimport Policy

cdef Py_ssize_t _COINS, _RISKS_IN_A_LOOKAHEAD
cdef double _LARGEST


@cython.final
cdef class Sensor:
    cdef readonly object setup
    cdef readonly Policy policy
    cdef readonly SensorLog log
    cdef readonly double z
    cdef public double order
    cdef readonly Packet post
    cdef Py_ssize_t _index, _plants, _nu_stride
    cdef EnergyRule _energy
    cdef bint _in_band
    cdef readonly bint built_in
    cdef double _mean_z_step
    cdef Lookahead _lookahead
    cdef object _rng, _build_policy
    cdef double[::1] _coins
    cdef Clock _clock
    cdef long long _first_coin, _coin, _sample, _age, _slots, _last_slot

    cpdef Packet step(self, Reading reading)

    @cython.locals(packet=Packet, z=double)
    cdef Packet _step(self, Reading reading, Reading shown)

    @cython.locals(ahead=Py_ssize_t, limit=double, risks=Py_ssize_t)
    cdef tuple _limits_of_silence(self)

    @cython.locals(blank=Packet, mean_z=double)
    cdef Packet _packet(self, long long slot, tuple state, bint with_prices)
    cdef int _follow_clock(self, long long slot) except -1
    cdef Py_ssize_t _slots_ahead(self) except? -1
    cdef Policy _start(self, object setup)
    cdef tuple _prices(self)
    cdef int _sample_nu(self, long long slot) except -1


@cython.locals(z=double)
cdef double _users_decision(object policy, object reading) except? -1


@cython.locals(number=double, numbers=tuple)
cdef tuple _numbers(object values, double low, double high)
