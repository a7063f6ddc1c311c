"""Open a serial port, with errors that say what to do."""

import contextlib
import errno

import serial

from sephil.core.errors import InputError
from sephil.intake.system import system

INPUT_BYTES = 1 << 20
ADVICE = {
    errno.ENOENT: "it does not exist. `sephil devices` lists the ports.",
    errno.EACCES: "permission is denied. On Linux, join the group dialout.",
    errno.EBUSY: "another program is using it. Close that program.",
}


def open_port(name: str, baud: int, timeout_s: float) -> serial.Serial:
    try:
        port = serial.Serial(name, baud, timeout=timeout_s, write_timeout=1, exclusive=True)
    except Exception as error:  # termios.error is no OSError
        number = system.port_errno(error) or 0
        advice = ADVICE.get(number, f"{error}. `sephil devices` lists the ports.")
        raise InputError(f"Cannot open the serial port '{name}': {advice}") from None
    if not port.is_open:
        raise InputError("No serial port was named. `sephil devices` lists the ports.")
    with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
        port.set_low_latency_mode(True)  # an FTDI adapter otherwise holds bytes for 16 ms
    if hasattr(port, "set_buffer_size"):  # on Windows, whose 4096 bytes last a tenth of a second
        port.set_buffer_size(rx_size=INPUT_BYTES)
    return port


def drop_unsent(port: serial.Serial) -> None:
    """Else closing waits for those bytes, and the device may still get them later."""
    with contextlib.suppress(Exception):  # as above
        if port.out_waiting:
            port.reset_output_buffer()
