# The names of estimation_nodes/kernels/types.py, for C.
cimport cython
from cython cimport boundscheck, cclass, cfunc
from libc.math cimport INFINITY, NAN, atan2, cos, exp, expm1, fabs, floor, fmax, fmin, hypot
from libc.math cimport isfinite, isnan, log, log1p, pow, rint, sin, sqrt

ctypedef Py_ssize_t Index
ctypedef bint Flag

ctypedef const double[:] Vector
ctypedef const double[:, :] Matrix
ctypedef const double[:, :, :] Array3
ctypedef const double[:, :, :, :] Array4
ctypedef const double[:, :, :, :, :] Array5
ctypedef const double[:, :, :, ::1] PackedArray4
ctypedef const Py_ssize_t[:] Indices
ctypedef const Py_ssize_t[:, :] Indices2
ctypedef const unsigned char[:] Flags
ctypedef const unsigned char[:, :] Flags2

ctypedef double[::1] OutVector
ctypedef double[:, ::1] OutMatrix
ctypedef double[:, :, ::1] OutArray3
ctypedef double[:, :, :, ::1] OutArray4
ctypedef double[:, :, :, :, ::1] OutArray5
ctypedef Py_ssize_t[::1] OutIndices
ctypedef Py_ssize_t[:, ::1] OutIndices2
ctypedef unsigned char[::1] OutFlags
ctypedef unsigned char[:, ::1] OutFlags2
