import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sephil.drivers.serial import frames, spikerbox
from sephil.drivers.serial.protocols import DECODERS
from sephil.intake.channels import Amplifier
from sephil.simulation.wires import ENCODERS
from tests.helpers import ROOT

SAMPLES = np.random.default_rng(0).integers(-2048, 2048, (400, 3)).astype(np.int16)
SAMPLES[:, 1], SAMPLES[:, 2] = np.arange(400), np.arange(400) % 50 == 7  # a row number; a trigger
SPLITS = st.lists(st.integers(0, 6000), max_size=12)
DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 900),
        st.integers(0, 40),
        st.binary(max_size=30) | st.sampled_from([spikerbox.OPEN, frames.SYNC + b"D\xff\x01"]),
    ),
    min_size=1,
    max_size=4,
)


def encoded(protocol):
    return b"".join(ENCODERS[protocol](SAMPLES[at : at + 10], at) for at in range(0, 400, 10))


def decode(protocol, data, splits=(), channels=None):
    """The rows in signed counts, and the gap before each row that has one."""
    options = Amplifier(
        protocol=protocol, channels=channels or 3 - (protocol == "spikerbox"), rate_hz=5000
    )
    decoder, edges, rows, gaps = (
        DECODERS[protocol](options),
        [0, *sorted(splits), len(data) + 6000],
        [],
        {},
    )
    for start, stop in itertools.pairwise(edges):
        for chunk in decoder.feed(data[start:stop]):
            gaps |= {len(rows): chunk.gap} if chunk.gap else {}
            rows += decoder.stream().scaled(chunk.samples).tolist()
    return rows, gaps


@pytest.mark.parametrize("protocol", DECODERS)
@given(splits=SPLITS)
def test_any_split_gives_the_samples(protocol, splits):
    whole = SAMPLES[:-1] if protocol == "spikerbox" else SAMPLES  # its last frame is unconfirmed
    assert decode(protocol, encoded(protocol), splits) == (whole.tolist(), {})


@pytest.mark.parametrize("protocol", DECODERS)
@given(damage=DAMAGE, splits=SPLITS)
def test_after_any_corruption_it_finds_its_way_back(protocol, damage, splits):
    data = encoded(protocol)
    for at, cut, garbage in damage:
        data = data[:at] + garbage + data[at + cut :]
    rows, gaps = decode(protocol, data, splits)
    assert (rows, gaps) == decode(protocol, data)
    assert rows[-20:] == SAMPLES[: int(rows[-1][1]) + 1][-20:].tolist() and rows[-1][1] >= 398
    if protocol == "sephil":  # only a CRC and a counter can promise this much
        numbers = [int(row[1]) for row in rows]
        assert rows == SAMPLES[numbers].tolist()
        skips = {at + 1: step - 1 for at, step in enumerate(np.diff(numbers)) if step > 1}
        assert {at: gap.missing for at, gap in gaps.items()} == skips


@pytest.mark.parametrize("protocol", DECODERS)
def test_a_broken_frame_is_a_gap_and_garbage_takes_no_memory(protocol):
    data = encoded(protocol)
    assert len(decode(protocol, data[:801] + b"?" + data[803:])[1]) == 1
    decoder = DECODERS[protocol](Amplifier(channels=3, rate_hz=5000))
    decoder.feed(bytes(1_000_000))
    assert sum(len(value) for value in vars(decoder).values() if isinstance(value, bytes)) < 20_000


def test_spikerbox_bytes_from_the_guide_with_a_message_inside_a_frame():
    event = bytes.fromhex("FF FF 01 01 80 FF") + b"EVNT:2;" + bytes.fromhex("FF FF 01 01 81 FF")
    data = bytes.fromhex("C0 01 3F 7F") + b"\xff" + event + bytes.fromhex("7F 00 00 80")
    assert decode("spikerbox", data)[0] == [[1, -1, 0], [8191, -8192, 2]]


def test_chords_bytes_across_the_counters_wrap():
    data = bytes.fromhex("C77CFE 0801 01  C77CFF 07FF 01  C77C00 0000 01  C77C01 0FFF 01")
    assert decode("chords", data, channels=1) == ([[1], [-1], [-2048], [2047]], {})


def test_text_as_sketches_print_it():
    data = b"2,3\r\nready\r\n1, 2,3\r\n\r\n4\t5.5\t-6\na:7 b:8 c:9\n"
    assert decode("text", data) == ([[1, 2, 3], [4, 5.5, -6], [7, 8, 9]], {})


def test_the_counter_wraps_without_a_gap_and_a_restart_is_one():
    data = b"".join(frames.encode(SAMPLES[:10], first) for first in (2**32 - 10, 0, 10, 0))
    assert {at: gap.reason for at, gap in decode("sephil", data)[1].items()} == {
        30: "the board restarted"
    }


def test_the_worked_example_in_the_docs():
    text = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    data = bytes.fromhex(
        "".join(re.findall(r"^    ((?:[0-9A-F]{2} +)*[0-9A-F]{2})$", text, re.MULTILINE))
    )
    decoder = frames.FrameDecoder(Amplifier())
    assert decoder.feed(data)[0].samples.tolist() == [[0, -1, 0], [100, -2048, 1]]
    assert (decoder.stream().rate_hz, decoder.stream().labels) == (5000, ["Cz", "A1", "TRIG"])
