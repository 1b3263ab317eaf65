cimport cython

from racnet.medium.world.interfaces cimport Sensors
from racnet.medium.world.slot cimport World


cdef double _QUICK_SECONDS
cdef int _UNTIMED_SLOTS


@cython.locals(now=double, began=double, untimed=int)
cdef bint _fill_block(World world, Sensors sensors, object gate, double[::1] durations, double due) except -1
