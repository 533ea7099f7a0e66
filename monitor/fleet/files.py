"""From a store to the report and the exports in a folder. What is heavy is imported only when used."""

import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.outputs.console import activity, console

if TYPE_CHECKING:
    from monitor.fleet.survey import Survey

DAYS = 90.0
TREND_STEP_DAYS = 7.0


def read_survey(store: str, days: float) -> "Survey":
    from monitor.fleet.store import FleetStore
    from monitor.fleet.survey import survey

    with closing(FleetStore(store)) as opened, activity("Joining the runs"):
        return survey(opened, time.time(), days)


def write_report(found: "Survey", out: Path) -> None:
    from monitor.fleet.page import render

    out.mkdir(parents=True, exist_ok=True)
    (out / "report.html").write_text(render(found), encoding="utf-8")
    console.print(f"Report: {out / 'report.html'}")


def write_exports(found: "Survey", out: Path) -> None:
    from monitor.fleet.exports import EXPORTS

    out.mkdir(parents=True, exist_ok=True)
    for name, pieces in EXPORTS.items():
        with (out / name).open("w", encoding="utf-8", newline="") as file:
            file.writelines(pieces(found))
    console.print(f"In {out}: {', '.join(EXPORTS)}")
