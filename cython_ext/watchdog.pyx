"""Ending a process that hangs. This is compiled since h5py keeps Python's lock while it waits, so no Python thread runs."""

from libc.errno cimport EINTR, errno
from posix.unistd cimport STDERR_FILENO, _exit, write

cdef extern from "poll.h" nogil:
    enum: POLLIN
    struct pollfd:
        int fd
        short events, revents
    int poll(pollfd*, unsigned long, int)


def exit_unless_closed(int socket, double seconds, const unsigned char[::1] message, int status):
    """Send a byte once the watch has begun. If the other end is not closed in time, print the message and exit."""
    cdef pollfd watched = pollfd(socket, POLLIN, 0)
    cdef int events = -1
    with nogil:
        if write(socket, "!", 1) == 1:
            events = poll(&watched, 1, <int> (1000 * seconds))
            while events < 0 and errno == EINTR:
                events = poll(&watched, 1, <int> (1000 * seconds))
        if events == 0:
            write(STDERR_FILENO, &message[0], message.shape[0])
            _exit(status)
