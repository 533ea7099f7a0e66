"""`ridewatch reprocess`"""

import signal
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import OnlyOption
from monitor.outputs.console import complain

_INTERRUPTED = 130


def reprocess(
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="The logs: a folder or an fsspec URL.")],
    config: Annotated[
        str | None,
        typer.Option("--config", "-c", metavar="PRESET|FILE", help="For logs that the manifest gives none."),
    ] = None,
    out: Annotated[
        str, typer.Option("--out", "-o", metavar="DIR|URL", help="Each log's results go to DIR/NAME.")
    ] = "out/reprocess",
    manifest: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV table of log, vehicle, config and start.")
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|URL", help="Also file the results in this fleet store, at the logs' dates."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on this machine.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Logs at a time on this machine. Unset: one a core.")
    ] = None,
    include: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Only logs that match. May be repeated.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Skip files or folders. May be repeated.")
    ] = None,
    only: OnlyOption = None,
    force: Annotated[bool, typer.Option("--force", help="Also replay logs that are up to date.")] = False,
) -> None:
    """Replay every log in a folder, in parallel, skipping those that are up to date."""
    from monitor.reprocessing.batch import Batch, Request

    request = Request(
        folder,
        out,
        config,
        manifest,
        only or (),
        include or (),
        exclude or (),
        store,
        scheduler,
        workers,
        force,
    )
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        Batch(request).run()
    except KeyboardInterrupt:
        complain("Interrupted. The same command goes on from here.")
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, before)
