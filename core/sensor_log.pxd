cdef class SensorLog:
    cdef readonly tuple gauges
    cdef readonly dict samples
    cdef double[:, ::1] entries
    cdef Py_ssize_t length

    cdef Py_ssize_t add(self, double slot, double z) except -1
    cdef void set_duals(
        self, Py_ssize_t row, double phi, double beta, double nu, double price, double price_age
    ) noexcept
