"""Say how many sweeps a file's own marks of rejection have taken."""

from collections import Counter

from sephil.core.records import Action, Record, Stimulus
from sephil.core.rejections import BAD_SPANS, Rejection

WORDS = {
    Rejection.MARKED_BAD: "the file marks {} sweeps as bad, and they were left out",
    Rejection.MISSING: "the spans marked as bad, and any other missing samples, took {} sweeps",
}


class MarkedSweeps:
    def __init__(self) -> None:
        self.reasons: set[Rejection] = set()  # that the file is known to cause
        self._counts: Counter[str] = Counter()

    def note(self, action: Action) -> None:
        if action.kind == "notice" and action.text.endswith(BAD_SPANS):
            self.reasons.add(Rejection.MISSING)

    def count(self, records: list[Record]) -> None:
        if self.reasons:
            self._counts.update(each.reason for each in records if isinstance(each, Stimulus))

    def notices(self) -> list[str]:
        return [WORDS[reason].format(self._counts[reason]) for reason in sorted(self.reasons)]
