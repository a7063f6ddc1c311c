"""What some formats say of their channels, events and sweeps, and Neo does not pass on."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Channel, Floats, Gap, Marker
from sephil.formats.read.file import gaps_in
from sephil.intake.channels import describe

Segment = tuple[int, int]  # its block, and its place in that
BOTH_EDGES = 4  # a kind of channel in Spike2
WCP_RECORD, WCP_HEADER_BYTES = struct.Struct("<8s4s12x32s"), 1024


class Format:
    """Of any file, as Neo reads it."""

    def __init__(self, kind: Any, path: Path, **options: Any) -> None:
        folder = path if path.is_dir() else path.parent
        self.path, self.neo = (
            path,
            kind(str(folder if kind.rawmode == "one-dir" else path), **options),
        )
        self.neo.parse_header()

    def channel(self, name: str, unit: str, stream: str) -> Channel:
        return describe(name, unit)

    def events(self, segment: Segment, channel: int) -> tuple[Floats, Any]:
        """Their seconds, and their labels."""
        stamps, _, labels = self.neo.get_event_timestamps(*segment, channel)
        return self.neo.rescale_event_timestamp(stamps, "float64", channel), labels

    def gaps(self) -> dict[int, Gap]:
        return {}

    def stimulus(self, segment: Segment) -> Marker:
        """Of a segment that is one sweep."""
        return Marker(0)


class Spike2(Format):
    def events(self, segment: Segment, channel: int) -> tuple[Floats, Any]:
        """A level channel has both edges of each pulse, counted from the start of the file."""
        kind = self.neo._channel_infos[int(self.neo.header["event_channels"][channel]["id"])]
        if kind["kind"] != BOTH_EDGES:
            return super().events(segment, channel)
        stamps, _, labels = self.neo.get_event_timestamps(*segment, channel, t_start=0.0)
        times_s = self.neo.rescale_event_timestamp(stamps, "float64", channel)
        return times_s[::2], labels[::2]  # the first edge leaves the line's rest


class Axon(Format):
    def events(self, segment: Segment, channel: int) -> tuple[Floats, Any]:
        """Tags are timed in a unit of their own, or else count the samples of all channels."""
        times_s, labels = super().events(segment, channel)
        header = self.neo._axon_info
        unit_s = 1e-6 * header.get("protocol", header)["fSynchTimeUnit"]
        in_steps = unit_s * self.neo.get_signal_sampling_rate(0)
        return times_s * (in_steps or 1 / len(self.neo.header["signal_channels"])), labels


class Intan(Format):
    def __init__(self, kind: Any, path: Path) -> None:
        super().__init__(kind, path, ignore_integrity_checks=True)

    def channel(self, name: str, unit: str, stream: str) -> Channel:
        if "digital" in stream:
            return Channel(name, None, "trigger")
        is_signal = stream.endswith(("amplifier channel", "input channel")) and "aux" not in stream
        return describe(name, unit) if is_signal else Channel(name, None, "other")

    def gaps(self) -> dict[int, Gap]:
        return gaps_in(self.neo.get_intan_timestamps())


class WinWcp(Format):
    def stimulus(self, segment: Segment) -> Marker:
        (status, kind, ranges), first = self._record(segment), self._record((0, 0))
        if ranges != first[2]:
            raise InputError(f"The records of {self.path} differ in their ranges. Save them apart.")
        return Marker(0, kind.decode().strip("\0 ") or "1", rejected=status == b"REJECTED")

    def _record(self, segment: Segment) -> tuple[Any, ...]:
        start = self.neo.get_analogsignal_buffer_description(*segment, "0")["file_offset"]
        held = np.fromfile(self.path, "u1", WCP_RECORD.size, offset=start - WCP_HEADER_BYTES)
        return WCP_RECORD.unpack(held.tobytes())


class Tdt(Format):
    def __init__(self, kind: Any, path: Path) -> None:
        """Neo takes a folder for a tank of blocks, and a file for the block that it lies in."""
        path = next(path.glob("*.tsq"), path) if path.is_dir() else path
        self.path, self.neo = path, kind(str(path))
        self.neo.parse_header()


FORMATS = {
    "Spike2RawIO": Spike2,
    "AxonRawIO": Axon,
    "IntanRawIO": Intan,
    "WinWcpRawIO": WinWcp,
    "TdtRawIO": Tdt,
}
