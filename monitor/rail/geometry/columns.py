"""The names, meanings and plots of what every track monitor gives."""

from collections.abc import Iterator, Sequence

from monitor.framework.line import Line
from monitor.framework.records import Column, Plot, Severity
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.indicators import CHORDS_FT
from monitor.rail.geometry.limits import by_severity, peak_limits, sd_limit

TERMS = {
    "level": "longitudinal level",
    "alignment": "alignment",
    "cross_level": "cross level",
    "twist": "twist",
}
"""As in EN 13848-1."""
_MEANINGS = {
    "level": "longitudinal level: the mean of both rails, positive upward",
    "alignment": "alignment: the mean of both rails, positive to the left",
    "cross_level": "cross level: the left rail's height minus the right's",
}
PLACE_COLUMNS = (
    Column("distance_m", "m", "distance run by the wheelset ws1 since the first sample"),
    Column("place_m", "m", "chainage", digits=11),
    Column("latitude_deg", "deg", "latitude of ws1", digits=9),
    Column("longitude_deg", "deg", "longitude of ws1", digits=10),
    Column("line_speed_kmh", "km/h", "permitted speed, which chooses the limits"),
)
CHAINAGE_COLUMNS = (
    Column("place_sigma_m", "m", "standard uncertainty of place_m", digits=3),
    Column("map_line", "", "which of the map's lines the row lies on, counted from 1"),
    Column("facing", "", "1 if the vehicle's front points toward rising chainage, or -1"),
)


def quantity_columns(quantity: str) -> Iterator[Column]:
    words = TERMS[quantity]
    yield from _with_sigma(quantity, _MEANINGS[quantity], digits=7)
    for band in BANDS:
        meaning = f"{words} in {band.name}, {band.shortest_m:g} to {band.longest_m:g} m"
        yield from _with_sigma(f"{quantity}_{band.name.lower()}", meaning)
    if quantity == "cross_level":
        yield from _with_sigma("twist", "change of cross level over 3 m")
        return
    yield from _with_sigma(f"{quantity}_sd", f"standard deviation of {words} in D1 over the 200 m section")
    for feet in CHORDS_FT:
        yield from _with_sigma(f"{quantity}_chord{feet}ft", f"mid-chord offset of {words} on {feet} ft")


def _with_sigma(stem: str, meaning: str, digits: int = 5) -> Iterator[Column]:
    yield Column(f"{stem}_mm", "mm", meaning, digits)
    yield Column(f"{stem}_sigma_mm", "mm", f"standard uncertainty of {stem}_mm", digits=3)


def strip_chart(quantities: Sequence[str], line: Line) -> Iterator[Plot]:
    """First the strips that have limits on peaks, then the sections, then the long waves."""
    speeds_kmh = sorted(set(line.speeds_kmh))
    for quantity in quantities:
        subject = "twist" if quantity == "cross_level" else quantity
        steps = {kmh: by_severity(peak_limits(line, subject, kmh)) for kmh in speeds_kmh}
        limits = {kmh: [(name, sign * mm) for name, mm in steps[kmh] for sign in (1, -1)] for kmh in steps}
        if subject == "twist":
            yield _strip("Twist on 3 m", "twist", subject, limits)
        else:
            yield _strip(f"{TERMS[quantity].capitalize()}, D1 (3 to 25 m)", f"{quantity}_d1", subject, limits)
    rails = [quantity for quantity in quantities if quantity != "cross_level"]
    for quantity in rails:
        alerts = {kmh: sd_limit(line, quantity, kmh) for kmh in speeds_kmh}
        limits = {kmh: [("alert", alert[0])] for kmh, alert in alerts.items() if alert}
        title = f"{TERMS[quantity].capitalize()}, standard deviation in D1 of each 200 m"
        yield _strip(title, f"{quantity}_sd", f"{quantity}_sd", limits)
    if "cross_level" in quantities:
        yield Plot("Cross level", ("cross_level_mm",), {"cross_level_mm": "cross_level_sigma_mm"})
    for quantity in rails:
        sigmas = {f"{quantity}_{band}_mm": f"{quantity}_{band}_sigma_mm" for band in ("d2", "d3")}
        title = f"{TERMS[quantity].capitalize()}, D2 (25 to 70 m) and D3 (70 to 200 m)"
        yield Plot(title, tuple(sigmas), sigmas, alarm_subjects=(f"{quantity}_d2",))


def _strip(title: str, stem: str, subject: str, limits: dict[float, list[tuple[Severity, float]]]) -> Plot:
    sigmas = {f"{stem}_mm": f"{stem}_sigma_mm"}
    return Plot(title, tuple(sigmas), sigmas, alarm_subjects=(subject,), limits_by=("line_speed_kmh", limits))
