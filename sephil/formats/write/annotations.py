"""A recording's stimuli, events and channel labels, as other formats hold them."""

from collections.abc import Iterator
from typing import NamedTuple

from sephil.core.records import marker_code
from sephil.core.settings import Settings
from sephil.storage.recording import Recording
from sephil.storage.rows import text

MOST_CODE = 999


class Annotation(NamedTuple):
    sample: int
    text: str
    code: int = 0  # of a stimulus
    gap: bool = False


def site_codes(settings: Settings) -> list[int]:
    """The sites' own, if all are numbers that these formats hold; or else their places from 1."""
    own = [marker_code(str(site.code)) for site in settings.all_sites]
    if all(code.isdecimal() and 0 < int(code) <= MOST_CODE for code in own):
        return [int(code) for code in own]
    return list(range(1, len(own) + 1))


def annotations(recording: Recording) -> Iterator[Annotation]:
    """Every stimulus as "S  1" and so on; a rejection is a further annotation."""
    last = recording.samples - 1
    codes = site_codes(recording.settings)
    for block in recording.blocks("stimuli"):
        for sample, site, reason in block[["sample", "site", "reason"]].tolist():
            if 0 <= sample <= last:
                yield Annotation(sample, f"S{codes[site]:3d}", codes[site])
                if reason:
                    yield Annotation(sample, f"rejected: {text(reason)}")
    for sample, _, _, reason in recording.table("gaps").tolist():
        yield Annotation(min(sample, last), f"BAD boundary: {text(reason)}", gap=True)
    for event in recording.events:
        if event.kind != "gap":
            said = " ".join(f"{event.kind}: {event.site} {event.channel} {event.text}".split())
            printable = "".join(letter for letter in said if letter.isprintable())
            yield Annotation(min(max(event.sample, 0), last), printable)


def unique_labels(labels: list[str], longest: int) -> list[str]:
    """Cut to a format's length, and numbered where that leaves two alike."""
    cut = [label[:longest] for label in labels]
    return [
        label if label and cut.count(label) == 1 else f"{label[: longest - 5]}#{number}"
        for number, label in enumerate(cut, 1)
    ]
