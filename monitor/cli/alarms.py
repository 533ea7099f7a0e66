"""`ridewatch alarms`"""

import getpass
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from monitor.cli.options import RUN_FOLDER, JsonOption, RunOption
from monitor.outputs.console import console, printable
from monitor.outputs.store.database import FORMAT_VERSION, opened
from monitor.outputs.terminal import SEVERITY_STYLES
from monitor.outputs.wording import describe_fact

Numbers = Annotated[list[int], typer.Argument(metavar="ID...", help="As `ridewatch alarms list` shows them.")]
Note = Annotated[str, typer.Option(help="A reason, kept in the alarm's history.")]

alarms = typer.Typer(help="List and handle the alarms of `ridewatch run`, also while it runs.")


@alarms.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context) -> None:
    if not context.invoked_subcommand:
        list_alarms()


@alarms.command("list")
def list_alarms(
    out: RunOption = RUN_FOLDER,
    closed_too: Annotated[bool, typer.Option("--all", help="Also list the closed alarms.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open alarms, the most urgent first."""
    with opened(out) as store:
        _print(store.describe(store.alarms(closed_too)), as_json)


@alarms.command()
def show(
    number: Annotated[int, typer.Argument(metavar="ID", help="As `ridewatch alarms list` shows it.")],
    out: RunOption = RUN_FOLDER,
    as_json: JsonOption = False,
) -> None:
    """Show one alarm with its evidence, clip and history."""
    with opened(out) as store:
        (alarm,) = store.describe([store.alarm(number)])
        alarm["history"] = store.history(number)
    _print([alarm], as_json)
    if as_json:
        return
    lines = [": ".join(describe_fact(key, value)) for key, value in alarm["evidence"].items()]
    lines.append(f"clip: {alarm['clip'] or 'none is kept'}")
    lines += [
        "{at} {what} by {who}".format_map(e) + (e["note"] and f": {e['note']}") for e in alarm["history"]
    ]
    for line in lines:
        console.print(f"  {printable(line)}")


@alarms.command()
def acknowledge(
    numbers: Numbers, out: RunOption = RUN_FOLDER, note: Note = "", as_json: JsonOption = False
) -> None:
    """Acknowledge alarms. One that has cleared, or marks a track defect, closes unless it is latched."""
    _act("acknowledge", numbers, out, note, as_json)


@alarms.command()
def shelve(
    numbers: Numbers,
    hours: Annotated[float, typer.Option(help="For how long; at most 168.")] = 8.0,
    out: RunOption = RUN_FOLDER,
    note: Note = "",
    as_json: JsonOption = False,
) -> None:
    """Silence alarms for a time, unless they get worse."""
    _act("shelve", numbers, out, note, as_json, hours)


@alarms.command()
def unshelve(
    numbers: Numbers, out: RunOption = RUN_FOLDER, note: Note = "", as_json: JsonOption = False
) -> None:
    """Bring shelved alarms back now."""
    _act("unshelve", numbers, out, note, as_json)


@alarms.command()
def reset(
    numbers: Numbers, out: RunOption = RUN_FOLDER, note: Note = "", as_json: JsonOption = False
) -> None:
    """Close alarms that are latched, or unconfirmed since a restart."""
    _act("reset", numbers, out, note, as_json)


def print_alarms(found: Sequence[Mapping[str, Any]]) -> None:
    if not found:
        console.print("No open alarms.")
    for alarm in found:
        state = alarm["state"] + (f" until {alarm['shelved_until']}" if alarm["shelved_until"] else "")
        state += ", unconfirmed" if alarm["active"] and not alarm["confirmed"] else ""
        severity = (alarm["severity"], SEVERITY_STYLES[alarm["severity"]])
        number = f"{alarm['id']:>3} " if alarm["finding"] == alarm["id"] else f"    with {alarm['id']} "
        console.print(Text.assemble((number, "bold"), severity, f", {state} ({alarm['raised_at']})"))
        indent = " " * (4 if alarm["finding"] == alarm["id"] else 9)
        console.print(indent + printable("{monitor}/{subject}: {message}".format_map(alarm)))


def _print(found: Sequence[Mapping[str, Any]], as_json: bool) -> None:
    if as_json:
        print(json.dumps({"format_version": FORMAT_VERSION, "alarms": found}))
    else:
        print_alarms(found)


def _act(action: str, numbers: list[int], out: Path, note: str, as_json: bool, hours: float = 0.0) -> None:
    """On all of the alarms or on none."""
    with opened(out) as store, store.transaction():
        changed = store.describe(store.act(numbers, action, _user(), note, hours))
    _print(changed, as_json)


def _user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return "an unnamed user"
