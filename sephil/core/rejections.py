"""Why a stimulus's sweep was not used. The words are stored in recordings, so they stay."""

from enum import StrEnum


class Rejection(StrEnum):
    NONE = ""
    CLIPPED = "clipped"
    FLAT = "flat"
    MISSING = "missing samples"
    COUNTER = "a counter, not a signal"
    TOO_NOISY = "artifact"
    LOW_GAIN = "amplifier's gain is low"
    NO_PULSE = "no stimulus artifact"
    MISTIMED = "trigger misses stimulus"
    LEAD_SUSPECT = "check the lead"
    STIMULUS_SUSPECT = "check the stimulus"
    GAP = "gap"
    CLOCK_LOST = "clock lost in a gap"
    BEFORE_START = "before the recording"
    AFTER_END = "recording ended"
    LATE_MARKER = "marked too late"
    REPEATED = "repeated trigger"
    PAUSED = "paused"
    MARKED_BAD = "marked as bad"
