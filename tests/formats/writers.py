"""The least that some laboratories' formats must hold, at 5 kHz."""

import json
import struct
from pathlib import Path

import numpy as np

RATE_HZ = 5000


def open_ephys(lead, rises, kept, first=90_000):
    """`kept` are the samples that were not lost. The seconds are not synchronised."""
    root = Path("session/Record Node 1/experiment1/recording1")
    signals, events = root / "continuous/board", root / "events/board/TTL"
    edges = np.column_stack([rises, rises + 20]).ravel()
    for folder, numbers in ((signals, kept), (events, edges)):
        folder.mkdir(parents=True)
        np.save(folder / "sample_numbers.npy", first + numbers)
        np.save(folder / "timestamps.npy", -np.ones(len(numbers)))
    np.save(events / "states.npy", np.tile([2, -2], len(rises)))
    np.round(100 * lead[kept]).astype("<i2").tofile(signals / "continuous.dat")
    channels = [{"channel_name": "CH1", "bit_volts": 0.01, "units": "uV"}]
    structure = {
        "continuous": [{"folder_name": "board/", "sample_rate": RATE_HZ, "channels": channels}],
        "events": [{"folder_name": "board/TTL/"}],
    }
    (root / "structure.oebin").write_text(json.dumps(structure))
    return root


def intan(lead, line, kept):
    """An RHS file, whose one lead has a channel of current too."""

    def words(*texts):
        return b"".join(struct.pack("<I", 2 * len(t)) + t.encode("utf-16-le") for t in texts)

    def port(name, channel, kind):
        entry = words(channel, channel) + struct.pack("<4h22x", 0, 0, kind, 1)
        return words(name, name) + struct.pack("<3h", 1, 1, kind == 0) + entry

    header = (
        struct.pack("<I2hf", 0xD69127AC, 3, 0, RATE_HZ) + bytes(48) + struct.pack("<3f", 1e-6, 0, 0)
    )
    header += words("", "", "") + struct.pack("<2h", 0, 0) + words("") + struct.pack("<h", 2)
    header += port("A", "A-000", 0) + port("DIGITAL-IN", "DIGITAL-IN-01", 5)
    kept = kept[: len(kept) // 128 * 128].reshape(-1, 128)
    counts = np.round(lead / 0.195) + 32768
    parts = kept.astype("<i4"), *(each[kept].astype("<u2") for each in (counts, 0 * line, line))
    Path("a.rhs").write_bytes(header + np.hstack([each.view("u1") for each in parts]).tobytes())


def spike2(lead, edges, slow_line):
    """A tick is a sample. The channels are a lead, a level, and a line at half the rate."""
    header, data = bytearray(5120), b""
    struct.pack_into("<h", header, 0, 6)
    struct.pack_into("<3hi2h", header, 20, 200, 1, 0, 5120, 32, 140)
    struct.pack_into("<id", header, 40, len(lead), 1e-6)
    channels = (
        (b"Cz", 1, np.round(lead * 655.36).astype("<i2"), 1, struct.pack("<2f6p", 10, 0, b"uV")),
        (b"Level", 4, edges.astype("<i4"), 0, b"\1"),
        (b"Sync", 1, (1000 * slow_line).astype("<i2"), 2, struct.pack("<2f6p", 10, 0, b"V")),
    )
    for number, (title, kind, values, step, rest) in enumerate(channels):
        at, first, starts = 512 + 140 * number, len(header) + len(data), range(0, len(values), 9000)
        ticks = np.arange(len(values)) * step if step else values
        for start in starts:
            own, following = (
                slice(start, start + 9000),
                len(header) + len(data) + 20 + values[start : start + 9000].nbytes,
            )
            data += struct.pack(
                "<4i2h", -1, following, ticks[start], ticks[own][-1], 0, len(values[own])
            )
            data += values[own].tobytes()
        struct.pack_into("<2ih", header, at + 6, first, first, len(starts))
        struct.pack_into("<2i2x10pfB", header, at + 98, ticks[-1], step, title, 0, kind)
        header[at + 124 : at + 124 + len(rest)] = rest
    Path("a.smr").write_bytes(header + data)


def axon(episodes, tags=0):
    """Version 1, of (episodes, samples, 2): a lead in µV and a line in V. Each tag is a comment."""
    header, (count, length, _) = bytearray(6144), episodes.shape
    data = np.round(episodes * 3276.8).astype("<i2").tobytes()
    data += bytes(-len(data) % 512)
    fields = [
        (0, "4sfhi", b"ABF ", 1.83, 5, episodes.size), (16, "i", count),
        (40, "3i", 12, 12 + len(data) // 512 + 8, tags), (92, "2i", 12 + len(data) // 512, count),
        (120, "hf", 2, 100), (130, "f", 200), (138, "i", 2 * length), (244, "f", 10),
        (252, "i", 32768), (378, "2h", 0, 1), (410, "16h", 0, 1, *[-1] * 14),
        (442, "10s10s", b"Cz", b"IN1"), (602, "8s8s", b"uV", b"V"),
        *((at, "2f", 1, 1) for at in (730, 922, 1050)),
    ]  # fmt: skip
    for at, kind, *values in fields:
        struct.pack_into("<" + kind, header, at, *values)
    starts = b"".join(struct.pack("<2i", 5000 * at, 2 * length) for at in range(count))
    comments = b"".join(struct.pack("<i56s2h", 99 + at, b"drug", 1, 0) for at in range(tags))
    Path("a.abf").write_bytes(header + data + starts.ljust(4096, b"\0") + comments)


def winwcp(records, is_rejected):
    """Of (records, 512 samples) in µV."""
    keys = {"VER": 8, "NC": 1, "NR": len(records), "NBA": 2, "NBD": 2, "ADCMAX": 32767}
    keys |= {"YG0": 0.1, "YN0": "Cz", "YO0": 0, "YU0": "uV"}
    content = "".join(f"{key}={value}\r\n" for key, value in keys.items()).encode().ljust(1024)
    for record, rejected in zip(records, is_rejected):
        status = b"REJECTED" if rejected else b"ACCEPTED"
        content += struct.pack("<8s4s4f", status, b"TEST", 0, 0, 1 / RATE_HZ, 10).ljust(1024, b"\0")
        content += np.round(record * 327.67).astype("<i2").tobytes()
    Path("a.wcp").write_bytes(content)
