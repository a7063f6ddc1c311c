"""Old news is never "ok": how a reading is shown when the analysis lags behind the samples."""

from dataclasses import replace

from sephil.results.records import Reading

OLD_S = 4.0  # a reading is due twice a second, and a recording stores one every two


def as_of(reading: Reading, behind_s: float) -> Reading:
    """`behind_s` of samples have come since it was made. An alarm stands, however old."""
    if behind_s <= OLD_S:
        return reading
    late, age_s = f"the analysis is {behind_s:.0f} s behind", reading.age_s + behind_s
    if reading.state == "alarm":
        return replace(reading, detail=f"{reading.detail}; {late}", age_s=age_s)
    return replace(reading, state="no data", detail=late, fault=late, age_s=age_s, uncertain=False)
