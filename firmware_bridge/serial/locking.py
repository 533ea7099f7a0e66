"""Keeps other programs off a serial device, since each reader would take a share of its bytes."""

from contextlib import suppress
from typing import Any


def lock(serial: Any) -> None:
    """Takes an open port of pyserial, and raises OSError if another program has locked it.

    pyserial's own lock binds only programs that ask for it. TIOCEXCL binds all but root.
    """
    serial.exclusive = True
    _control(serial, "TIOCEXCL")


def unlock(serial: Any) -> None:
    """Call before closing: the kernel keeps TIOCEXCL for as long as anyone holds the terminal open."""
    _control(serial, "TIOCNXCL")


def _control(serial: Any, request: str) -> None:
    # The port may be unplugged, a URL such as socket://, or on a system without terminals.
    with suppress(ImportError, OSError):
        import fcntl
        import termios

        fcntl.ioctl(serial.fileno(), getattr(termios, request))
