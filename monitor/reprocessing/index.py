"""index.html and index.csv: every log of a batch, with faults and the worst alarms first."""

import csv
import io
import os
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from monitor.fleet.exports import iso
from monitor.framework.records import SEVERITIES
from monitor.outputs.console import printable
from monitor.outputs.files.cells import text_cell
from monitor.outputs.report.templates import page_templates
from monitor.outputs.wording import counted
from monitor.reprocessing.folders import Folder, as_text
from monitor.reprocessing.items import Item, State
from monitor.reprocessing.logs import INDEX_PAGE, INDEX_TABLE
from monitor.reprocessing.records import Digest

MOST_ROWS = 2000
"""Of each table on the page. index.csv has every log."""


class VehicleTotals(NamedTuple):
    name: str
    logs: int
    faults: int
    duration_s: float
    alarms: Mapping[str, int]


def describe_alarms(digest: Digest) -> str:
    count = sum(digest.alarms.values())
    if not count and digest.nothing_judged:
        return "nothing could be judged"
    return counted(count, "alarm") if count else "no alarms"


def write_index(
    out: Folder, origin: str, items: Sequence[Item], skipped: Mapping[str, str], storing: bool
) -> None:
    pages = page_templates(Path(__file__).parent)
    pages.filters |= {"link": _link, "when": _when, "running_time": _running_time, "alarms": describe_alarms}
    done = sorted((item for item in items if item.record), key=lambda item: _urgency(_alarms(item)))
    counts = Counter(item.state for item in items)
    page = pages.get_template("index.html.j2").render(
        origin=origin,
        count=counted,
        now_unix_s=time.time(),
        total=len(items),
        counts={state: counts[state] for state in reversed(State) if counts[state]},
        faulty=[item for item in items if item.faults],
        waiting=[item for item in items if item.state == State.WAITING],
        done=done,
        vehicles=_vehicles(items),
        skipped=dict(islice(sorted(skipped.items()), MOST_ROWS)),
        skipped_count=len(skipped),
        stored=sum(item.stored for item in items) if storing else None,
        severities=SEVERITIES[::-1],
        most=MOST_ROWS,
    )
    out.write(INDEX_TABLE, _table(items).encode())
    out.write(INDEX_PAGE, as_text(page).encode())


def _alarms(item: Item) -> Mapping[str, int]:
    return item.record.digest.alarms if item.record else {}


def _urgency(alarms: Mapping[str, int]) -> list[int]:
    return [-alarms.get(severity, 0) for severity in reversed(SEVERITIES)]


def _vehicles(items: Sequence[Item]) -> list[VehicleTotals]:
    by_name: dict[str, list[Item]] = defaultdict(list)
    for item in (item for item in items if item.vehicle):
        by_name[item.vehicle].append(item)
    totals = [
        VehicleTotals(
            name,
            len(own),
            sum(bool(item.faults) for item in own),
            sum(item.record.digest.duration_s for item in own if item.record),
            sum((Counter(_alarms(item)) for item in own), Counter()),
        )
        for name, own in sorted(by_name.items())
    ]
    return sorted(totals, key=lambda vehicle: _urgency(vehicle.alarms))


def _table(items: Sequence[Item]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    head = ["log", "results", "vehicle", "config", "state", "start", "start_from", "duration_s"]
    writer.writerow(
        [*head, *(f"{name}_alarms" for name in SEVERITIES), "nothing_judged", "stored", "faults", "warnings"]
    )
    for item in items:
        record, start = item.record, item.start()
        cells = [
            *(
                item.log.path,
                record and item.log.name,
                item.vehicle,
                item.setup and item.setup.origin,
                item.state,
            ),
            *(
                start and iso(start.unix_s),
                start and start.source,
                record and round(record.digest.duration_s, 3),
            ),
            *(record and record.digest.alarms.get(name, 0) for name in SEVERITIES),
            *(record and record.digest.nothing_judged, item.stored),
            *(" ".join(item.faults), record and " ".join(record.warnings)),
        ]
        writer.writerow(
            text_cell(printable(as_text(cell))) if isinstance(cell, str) else cell for cell in cells
        )
    return text.getvalue()


def _link(item: Item) -> str:
    return f"./{quote(os.fsencode(item.log.name))}/report.html"


def _when(unix_s: float) -> str:
    return (iso(unix_s) or "")[:16].replace("T", " ")


def _running_time(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
