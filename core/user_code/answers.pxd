cimport cython
from libc cimport math


@cython.locals(value=double)
cpdef tuple plain_floats(object answer, Py_ssize_t count)
