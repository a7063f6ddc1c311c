"""Who was recorded by whom. There is no place for a name or a date of birth, on purpose."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Session:
    """The [session] table of a profile. `subject` is a code."""

    subject: str = ""
    operator: str = ""
    comment: str = ""
