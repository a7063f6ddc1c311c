"""What the person at the display has chosen."""

from dataclasses import dataclass, field

VIEWS = ("waveforms", "trends", "waterfall", "raw", "events")
Keys = dict[str, tuple[str, str]]  # each key: its short name, and what it does
SHARED_KEYS: Keys = {
    "v": ("view", f"next view, or 1 to 5: {', '.join(VIEWS)}"),
    "m": ("", "more: the next page of traces, channels or events"),
    "i": ("", "draw negative up, or positive up again"),
    "w": ("", "show or hide the plain average of the same sweeps"),
    "?": ("help", "show or hide this help"),
    "q": ("quit", "quit"),
}


@dataclass
class Viewer:
    title: str
    keys: Keys
    view: int = 0
    page: int = 0
    helping: bool = False
    negative_up: bool = False
    with_average: bool = False
    prompt: str = ""
    rings: bool = False  # until an alarm or a fault is acknowledged
    warnings: list[str] = field(default_factory=list)
    address: str = ""  # of the view in the browser, if one is being served
    cursor: tuple[int, float] | None = None  # a trace that is shown alone, and a latency in it

    def handle(self, key: str) -> bool:
        """The keys that live and review share."""
        if key in ("v", "\t") or key in set("12345"):
            self.view = int(key) - 1 if key.isdigit() else (self.view + 1) % len(VIEWS)
            self.page, self.helping = 0, False
        elif key == "m":
            self.page += 1
        elif key == "i":
            self.negative_up = not self.negative_up
        elif key == "w":
            self.with_average = not self.with_average
        elif key in ("?", "h") or (key == "escape" and self.helping):
            self.helping = not self.helping
        else:
            return False
        return True

    def span(self, top: float) -> tuple[float, float]:
        """The values at the bottom and the top of a waveform's plot."""
        return (top, -top) if self.negative_up else (-top, top)
