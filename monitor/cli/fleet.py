"""`ridewatch fleet`"""

import signal
import threading
from contextlib import closing, nullcontext
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import InputError
from firmware_bridge.tally import Tally
from monitor.cli.options import RUN_FOLDER, OutOption, RunOption
from monitor.fleet.files import DAYS, TREND_STEP_DAYS, read_survey, write_exports, write_report
from monitor.outputs.console import activity, console

fleet = typer.Typer(
    no_args_is_help=True, help="The back office: collect, report on and prune a fleet's data."
)

FOLDER = Path("out/fleet")
STORE = str(FOLDER / "fleet.sqlite")
StoreOption = Annotated[str, typer.Option(metavar="FILE|URL", help="An SQLite file, or a postgresql:// URL.")]
DaysOption = Annotated[float, typer.Option(min=1, max=3650, help="How far back trends and geometry reach.")]
TrendStepOption = Annotated[
    float,
    typer.Option(
        min=0, max=3650, help="Of older passes over a defect, keep one in so many days. 0 keeps none."
    ),
]


@fleet.command()
def collect(
    password_file: Annotated[Path, typer.Option(metavar="FILE", help="Holds the account's password.")],
    broker: Annotated[str, typer.Option(metavar="HOST", help="As its certificate names it.")] = "localhost",
    port: Annotated[int, typer.Option(help="The broker's port.")] = 8883,
    account: Annotated[str, typer.Option(help="Each collector needs its own.")] = "collector@1",
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Who signed the broker's certificate.")
    ] = None,
    store: StoreOption = STORE,
    as_json: Annotated[bool, typer.Option("--json", help="Log in JSON lines, for a service.")] = False,
    keep_days: Annotated[
        float | None,
        typer.Option(min=1, max=36500, help="Prune daily, as `fleet prune` does. Unset: keep everything."),
    ] = None,
    trend_step_days: TrendStepOption = TREND_STEP_DAYS,
) -> None:
    """Store each message from the broker exactly once, until Ctrl-C or SIGTERM."""
    from monitor.daemon.log import daemon_log, logger
    from monitor.fleet import collector
    from monitor.fleet.retention import Retention, pruning_daily
    from monitor.fleet.store import FleetStore
    from monitor.framework.toml_files import Document, validate
    from monitor.telemetry.settings import BrokerSettings

    keys = {"broker": broker, "port": port, "ca_file": ca_file, "password_file": password_file}
    settings, tally = validate(BrokerSettings, keys, [Document("The options", keys)]), Tally("collector")
    rule = None if keep_days is None else Retention(keep_days, trend_step_days)
    if rule:
        FleetStore(store, create=True).close()
    with daemon_log(as_json), pruning_daily(store, rule) if rule else nullcontext():
        collector.collect(settings, account, store, _until_signal(), tally)
        counts = _counts(*map(tally.count, ("stored", "repeated", "set_aside")))
        logger.info("%s.", counts, extra={"event": "stopped", "counters": tally.counters()})


@fleet.command()
def unload(
    file: Annotated[Path, typer.Argument(help="The file to write. It must be new.")],
    out: RunOption = RUN_FOLDER,
    remove: Annotated[
        bool, typer.Option("--remove", help="Then take them out of the outbox: the file is the only copy.")
    ] = False,
) -> None:
    """On a vehicle: copy the messages that wait in its outbox to a file, for `fleet import`."""
    from monitor.telemetry.outbox import Outbox
    from monitor.telemetry.parcel import write_parcel

    with closing(Outbox(out)) as outbox:
        written = write_parcel(outbox, file)
        if remove:
            outbox.remove(written)
    console.print(f"{len(written):,} messages {'moved' if remove else 'copied'} to {file}.")


@fleet.command("import")
def import_files(
    files: Annotated[list[Path], typer.Argument(help="Files from `fleet unload`.")],
    store: StoreOption = STORE,
) -> None:
    """Store the messages in files from `fleet unload`. Those already stored are skipped."""
    from monitor.fleet.collector import MOST_A_COMMIT
    from monitor.fleet.store import FleetStore
    from monitor.telemetry.parcel import read_parcel

    faults = []
    with closing(FleetStore(store, create=True)) as opened:
        for file in files:
            records, read, new, aside = read_parcel(file), 0, 0, 0
            while True:
                batch: list[tuple[str, bytes]] = []
                try:
                    batch.extend(islice(records, MOST_A_COMMIT))
                except InputError as error:
                    faults.append(str(error))
                if not batch:
                    break
                taken = opened.take(batch)
                read, new, aside = read + len(batch), new + taken.new, aside + taken.set_aside
            console.print(f"{file}: {_counts(new, read - new - aside, aside)}.")
    if faults:
        raise InputError(" ".join(faults))


@fleet.command()
def report(store: StoreOption = STORE, out: OutOption = FOLDER, days: DaysOption = DAYS) -> None:
    """Write report.html: vehicles by urgency, damper trends, track defects and the line's geometry."""
    write_report(read_survey(store, days), out)


@fleet.command()
def export(store: StoreOption = STORE, out: OutOption = FOLDER, days: DaysOption = DAYS) -> None:
    """Write vehicles, dampers, alarms, defects and geometry as CSV, and the defects as GeoJSON."""
    write_exports(read_survey(store, days), out)


@fleet.command()
def serve(
    store: StoreOption = STORE,
    address: Annotated[str, typer.Option(help="Beyond loopback it needs --token-file.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="If 0 or taken, a free one.")] = 8751,
    days: DaysOption = DAYS,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the token that every request must give.")
    ] = None,
) -> None:
    """Serve the report and the exports, kept up to date, until Ctrl-C or SIGTERM."""
    from monitor.fleet.server import FleetServer, read_token

    token = read_token(token_file) if token_file else None
    with closing(FleetServer(address, port, store, days, token)) as server:
        stop = _until_signal()
        console.print(f"The fleet's page is at {server.url}")
        stop.wait()


@fleet.command()
def prune(
    keep_days: Annotated[float, typer.Option(min=1, max=36500, help="Everything newer is kept.")],
    store: StoreOption = STORE,
    trend_step_days: TrendStepOption = TREND_STEP_DAYS,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be deleted.")] = False,
) -> None:
    """Delete old track geometry and health summaries. Alarms and trends are kept."""
    from monitor.fleet import retention
    from monitor.fleet.store import FleetStore

    rule = retention.Retention(keep_days, trend_step_days)
    with closing(FleetStore(store)) as opened, activity("Pruning"):
        pruned = retention.prune(opened, rule, dry_run)
    console.print(pruned.describe())


def _counts(new: int, repeated: int, aside: int) -> str:
    return f"{new:,} messages stored, {repeated:,} known already, {aside:,} set aside"


def _until_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop
