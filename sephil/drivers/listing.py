"""The LSL streams and serial ports in reach."""

from typing import Any

from serial.tools.list_ports import comports

from sephil.drivers.lsl import library
from sephil.intake.channels import Amplifier

KNOWN_PORTS = {
    (0x2E73, 0x0004): "Human SpikerBox",
    (0x2E73, 0x0006): "Muscle SpikerBox Pro",
    (0x2E73, 0x0007): "Neuron SpikerBox Pro",
}


def lsl_streams(options: Amplifier) -> list[dict[str, Any]]:
    """Asks each for its description, which subscribes to no samples."""
    pylsl = library.load(options.lsl_network, options.lsl_peers)
    streams = []
    for found in pylsl.resolve_streams(library.LISTEN_S):
        labels = [f"CH{number}" for number in range(1, found.channel_count() + 1)]
        try:
            if library.is_signal(found):
                labels = library.stream_of(pylsl.StreamInlet(found, 1).info(2.0)).labels
        except (RuntimeError, ValueError):
            pass  # it is listed all the same
        streams.append(
            {
                "source": f"lsl:{found.name()}",
                "type": found.type(),
                "id": found.source_id(),
                "host": found.hostname(),
                "rate_hz": found.nominal_srate(),
                "channels": labels,
            }
        )
    return sorted(streams, key=lambda stream: stream["source"])


def serial_ports() -> list[dict[str, Any]]:
    """None is opened, since that reboots many boards."""
    return [
        {
            "source": f"serial:{port.device}",
            "description": KNOWN_PORTS.get((port.vid or 0, port.pid or 0), port.description),
        }
        for port in sorted(comports())
    ]
