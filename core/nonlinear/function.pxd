cimport cython
from libc cimport math

from racnet.core.user_code.answers cimport plain_floats


@cython.final
cdef class _Function:
    cdef object _function, _point, _x_array, _u_array
    cdef double[::1] _rest_x, _rest_u, _limits, _x, _u

    @cython.locals(deviation=double)
    cdef int hold(self, tuple u) except -1

    cdef tuple at(self, double time, double[::1] x)


@cython.final
cdef class _DormandPrince:
    cdef _Function _function
    cdef double _relative, _step
    cdef double[::1] _absolute, _nodes, _errors, _x, _trial
    cdef double[:, ::1] _weights, _slopes

    @cython.locals(time=double, growth=double, step=double, error=double, factor=double, is_last=bint)
    cdef tuple integrate(self, tuple x, double start, double seconds)

    @cython.locals(squares=double, slope=double, error=double, size=double, stage=Py_ssize_t, j=Py_ssize_t)
    cdef double _try_step(self, double time, double step) except? -1

    cdef int _evaluate(self, Py_ssize_t stage, double time, double[::1] x) except -1


@cython.final
cdef class FunctionModel:
    cdef readonly bint continuous
    cdef readonly object fixed_start, caveats
    cdef _Function _function
    cdef _DormandPrince _explicit
    cdef bint _is_stiff
    cdef object _point, _tolerances, _stiff_step

    cpdef tuple advance(self, tuple x, tuple u, double start, double seconds)
