"""`ridewatch status`"""

import json
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from rich.text import Text

from firmware_bridge.errors import RidewatchError
from monitor.cli.alarms import print_alarms
from monitor.cli.options import RUN_FOLDER, JsonOption, RunOption
from monitor.outputs.console import console, printable
from monitor.outputs.wording import describe_estimate

_ANSWER_S = 10.0
_MOST_ESTIMATES = 12


def status(out: RunOption = RUN_FOLDER, as_json: JsonOption = False) -> None:
    """Show a running daemon's sources, sensors, estimates and alarms, and the address of its page."""
    from urllib.request import ProxyHandler, build_opener

    from monitor.outputs.store.claim import daemon_url, read_token

    if not out.is_dir():
        raise RidewatchError(f"There is no folder {out}; give --out the one that `ridewatch run` uses.")
    url = daemon_url(out)
    try:
        with build_opener(ProxyHandler({})).open(url + "status.json", timeout=_ANSWER_S) as answer:
            now = json.load(answer)
    except OSError as error:
        raise RidewatchError(f"The daemon in {out} does not answer at {url}: {error}.") from None
    if as_json:
        print(json.dumps(now | {"url": url}))
        return
    _print_status(now)
    token = read_token(out)
    console.print(f"\nPage: {url}{token and '#' + token}")


def _print_status(now: Mapping[str, Any]) -> None:
    facts = [f"up {timedelta(seconds=round(now['uptime_s']))}", f"{now['samples']:,} samples"]
    if now["latency_p99_s"]:
        facts.append(f"99 % stepped within {1e3 * now['latency_p99_s']:g} ms")
    _line(now["vehicle"], now["state"], ", ".join([*facts, f"{now['disk_free_mb']:,} MB free"]), indent="")
    if now["store_fault"]:
        _line("store", "faulty", now["store_fault"], indent="")
    console.print("\nSources")
    for source in now["sources"]:
        counted = (f"{n:,} {kind.replace('_', ' ')}" for kind, n in now["counters"][source["name"]].items())
        _line(source["name"], source["state"], source["message"] or ", ".join(counted))
    unwell = [sensor for sensor in now["sensors"] if sensor["state"] != "ok"]
    console.print(f"\nSensors: {len(now['sensors']) - len(unwell)} of {len(now['sensors'])} ok")
    for sensor in unwell:
        if sensor["message"] or now["state"] == "running":
            _line(sensor["name"], sensor["state"], sensor["message"])
    console.print("\nMonitors")
    for monitor in now["monitors"]:
        _line(monitor["name"], monitor["state"], monitor["purpose"])
        if coverage := monitor.get("coverage_text"):  # A daemon of release 1 gives none.
            console.print(f"    {printable(coverage)}")
        for estimate in monitor["estimates"][:_MOST_ESTIMATES]:
            value = estimate["value"]
            reading = "not known" if value is None else describe_estimate(value, estimate["sigma"])
            console.print(f"    {printable(estimate['name'])}: {reading}")
        if (more := len(monitor["estimates"]) - _MOST_ESTIMATES) > 0:
            console.print(f"    and {more} more, on the page or with --json")
    console.print()
    if now.get("nothing_judged"):
        console.print(Text("Nothing could be judged yet.", "bold yellow"))
    if now["alarms"] or not now.get("nothing_judged"):
        print_alarms(now["alarms"])


def _line(name: str, state: str, detail: str, indent: str = "  ") -> None:
    style = "green" if state in ("ok", "running") else "bold yellow"
    console.print(
        Text.assemble(
            indent, (printable(name), "bold"), ": ", (state, style), printable(detail and f", {detail}")
        )
    )
