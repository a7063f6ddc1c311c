"""What is usual for each nerve: the window, and where its two main peaks are sought."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Response:
    peak_names: tuple[str, str]
    polarity: int  # the sign of the first peak
    usual_ms: float
    window_ms: tuple[float, float]
    peak_ms: tuple[float, float]
    second_within_ms: float
    middle: float = 1.1  # the time of most power, over that of the first peak
    cycles: float = 2.0  # its pace there, in cycles for each e-fold of latency


CORTICAL = {
    "tibial": Response(("P37", "N45"), 1, 37, (10, 110), (28, 56), 18, 1.3, 2.3),
    "median": Response(("N20", "P25"), -1, 20, (5, 60), (14, 30), 13, 1.1, 1.6),
}
PERIPHERAL = {
    "tibial": Response(("N8", "P"), -1, 9, (4, 30), (5, 16), 6),
    "median": Response(("N9", "P"), -1, 10, (4, 30), (5, 16), 6),
}
