"""Draws a monitor's diagram as inline SVG: outlines to scale, and the marks' texts above and below."""

from html import escape

import numpy as np

from monitor.framework.records import Diagram, Mark
from monitor.outputs.report.palette import SEVERITY_COLOURS

_WIDTH, _TITLE, _LABEL_ROW, _LABEL_WIDTH, _LINE = 1060, 24, 62, 135, 15
_SOUND, _UNKNOWN = "#2a7d57", "#8a939c"


def draw_diagram(diagram: Diagram) -> str:
    lefts, bottoms, rights, tops = zip(*diagram.outlines, strict=True)
    left_m, top_m = min(lefts), max(tops)
    scale = (_WIDTH - 2) / (max(rights) - left_m)
    above = _TITLE + _LABEL_ROW
    below = above + (top_m - min(bottoms)) * scale

    def place(x_m: float, y_m: float) -> tuple[float, float]:
        return round(1 + (x_m - left_m) * scale, 1), round(above + (top_m - y_m) * scale, 1)

    parts = [f'<text y="14">{escape(diagram.title)}</text>']
    for left, bottom, right, top in diagram.outlines:
        (x, y), (far_x, far_y) = place(left, top), place(right, bottom)
        parts.append(
            f'<rect x="{x}" y="{y}" width="{far_x - x:.1f}" height="{far_y - y:.1f}" rx="5" '
            'fill="#5c6670" fill-opacity="0.1" stroke="#aab2ba"/>'
        )
    for upper in (True, False):
        row = sorted((mark for mark in diagram.marks if (mark.at_m[1] >= 0) == upper), key=_along)
        for mark, text_x in zip(row, _spread([place(*mark.at_m)[0] for mark in row]), strict=True):
            x, y = place(*mark.at_m)
            colour = SEVERITY_COLOURS[mark.severity] if mark.severity else _SOUND if mark.known else _UNKNOWN
            lines = mark.text.split("\n")
            lines[0] += f": {mark.severity}" if mark.severity else ""
            end_y, text_y = (
                (above - 22, above - 12 - _LINE * len(lines)) if upper else (below + 22, below + 36)
            )
            parts.append(f'<path d="M{x} {y}L{text_x} {end_y:.0f}" stroke="{colour}" stroke-opacity="0.5"/>')
            parts.append(f'<circle cx="{x}" cy="{y}" r="{5 if mark.severity else 3}" fill="{colour}"/>')
            parts += [
                f'<text x="{text_x}" y="{text_y + _LINE * index:.0f}" text-anchor="middle" fill="{colour}" '
                f'font-weight="{700 if mark.severity else 400}">{escape(line)}</text>'
                for index, line in enumerate(lines)
            ]
    return f'<svg viewBox="0 0 {_WIDTH} {below + _LABEL_ROW:.0f}" font-size="13">{"".join(parts)}</svg>'


def _spread(wanted: list[float]) -> list[int]:
    """Places near the wanted ones, which are in order, a label's width apart and within the figure."""
    pitch = min(_LABEL_WIDTH, _WIDTH / max(len(wanted), 1))
    steps = pitch * np.arange(len(wanted))
    slack = np.array(wanted) - steps
    rising = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return [round(x) for x in rising.clip(pitch / 2, _WIDTH - pitch * (len(wanted) - 0.5)) + steps]


def _along(mark: Mark) -> tuple[float, float]:
    """Left to right, and of two at one station the outer one toward the nearer end."""
    x_m, y_m = mark.at_m
    return x_m, abs(y_m) * x_m
