"""The protocols by name, and which of them a board that was not understood is speaking."""

from itertools import product
from typing import NamedTuple

from serial import Serial

from sephil.drivers.serial.chords import ChordsDecoder
from sephil.drivers.serial.decoder import Decoder, LineDecoder
from sephil.drivers.serial.frames import FrameDecoder
from sephil.drivers.serial.spikerbox import SpikerBoxDecoder
from sephil.intake.channels import Amplifier, low_rate_warning
from sephil.intake.system import now_s

DECODERS: dict[str, type[Decoder]] = {
    "sephil": FrameDecoder,
    "spikerbox": SpikerBoxDecoder,
    "chords": ChordsDecoder,
    "text": LineDecoder,
}
STOCK_BAUDS = (230_400, 115_200, 500_000)
MOST_CHANNELS = 16
LEAST_RUN = 20  # samples in a row; of the formats that give so many, the one with most is right
ANSWER_S = 1.3  # some boards take a second to read a command
LISTEN_S = 0.7
MOST_BYTES = 4096


class DetectedProtocol(NamedTuple):
    protocol: str
    channels: int
    rate_hz: float  # roughly
    baud: int

    def advice(self) -> str:
        """Ends with a full stop."""
        options = f"--protocol {self.protocol} --channels {self.channels} --baud {self.baud}"
        rate_hz = float(f"{self.rate_hz:.2g}")
        return (
            f"It speaks {self.protocol}, with {self.channels} channels at about {rate_hz:g} Hz: "
            f"give {options} and its --rate. {low_rate_warning(rate_hz)}"
        ).strip()


def identify(port: Serial, start: bytes) -> DetectedProtocol | None:
    """Listen at the port's baud rate, and then at those with which boards are shipped."""
    for baud in dict.fromkeys((port.baudrate, *STOCK_BAUDS)):
        port.baudrate = baud
        _listen(port, 0.1)  # to what came before
        if not port.read(1):  # some boards halt at a command while they stream
            port.write(start)
            _listen(port, ANSWER_S)
        data, seconds = _listen(port, LISTEN_S)
        per_byte, protocol, channels = max(
            (_samples_per_byte(data[:MOST_BYTES], *each), *each)
            for each in product(DECODERS, range(1, MOST_CHANNELS + 1))
        )
        if per_byte:
            return DetectedProtocol(protocol, channels, per_byte * len(data) / seconds, baud)
    return None


def _listen(port: Serial, seconds: float) -> tuple[bytes, float]:
    data = b""
    began_s = now_s()
    while now_s() < began_s + seconds:
        data += port.read(max(1, port.in_waiting))
    return data, now_s() - began_s


def _samples_per_byte(data: bytes, protocol: str, channels: int) -> float:
    """Zero unless the bytes are in this format."""
    decoder = DECODERS[protocol](Amplifier(protocol=protocol, channels=channels, rate_hz=1))
    chunks = decoder.feed(data)
    count = sum(len(chunk.samples) for chunk in chunks)
    gaps = sum(bool(chunk.gap) for chunk in chunks)
    if count < LEAST_RUN * (gaps + 1):
        return 0.0
    # Only sephil's frames decode whatever number is given, and they add the trigger.
    is_right = protocol != "sephil" or chunks[0].samples.shape[1] == channels + 1
    return count / len(data) * is_right
