"""A recording's stimuli and events as the labelled times that other formats hold."""

from collections.abc import Iterator
from typing import NamedTuple

from sephil.storage.recording import Recording
from sephil.storage.rows import text


class Annotation(NamedTuple):
    sample: int
    text: str
    site: int = 0  # from 1, for a stimulus
    gap: bool = False


def annotations(recording: Recording) -> Iterator[Annotation]:
    """Every stimulus as "S  1" and so on, by site; a rejection is a further annotation."""
    last = recording.samples - 1
    for block in recording.blocks("stimuli"):
        for sample, site, reason in block[["sample", "site", "reason"]].tolist():
            if 0 <= sample <= last:
                yield Annotation(sample, f"S{site + 1:3d}", site + 1)
                if reason:
                    yield Annotation(sample, f"rejected: {text(reason)}")
    for sample, _, _, reason in recording.table("gaps").tolist():
        yield Annotation(min(sample, last), f"BAD boundary: {text(reason)}", gap=True)
    for event in recording.events:
        if event.kind != "gap":
            said = " ".join(f"{event.kind}: {event.site} {event.channel} {event.text}".split())
            printable = "".join(letter for letter in said if letter.isprintable())
            yield Annotation(min(max(event.sample, 0), last), printable)
