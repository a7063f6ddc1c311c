"""Who was recorded by whom. There is no place for a name or a date of birth, on purpose."""

from dataclasses import dataclass, replace

from sephil.core.errors import require_range

RANGES = {"height_cm": (3, 260), "age_years": (0, 125), "limb_temperature_c": (10, 45)}


@dataclass(frozen=True)
class Session:
    """The [session] table of a profile. `subject` is a code."""

    subject: str = ""
    operator: str = ""
    comment: str = ""
    height_cm: float | None = None
    age_years: float | None = None
    limb_temperature_c: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            if (value := getattr(self, name)) is not None:
                require_range(name, value, low, high)

    def given(self) -> dict[str, str | float]:
        return {name: value for name, value in vars(self).items() if value not in ("", None)}

    def updated(self, later: "Session") -> "Session":
        return replace(self, **later.given())  # type: ignore[arg-type]
