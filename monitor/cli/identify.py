"""`ridewatch identify`"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from firmware_bridge.errors import ConfigError
from monitor.cli.options import ConfigOption
from monitor.config.loading import FORMAT_VERSION, presets
from monitor.outputs.console import activity, console

_SIGNIFICANT_DIGITS = 4


def identify(
    log: Annotated[
        Path, typer.Argument(help="A log of a commissioning run, in any format that replay reads.")
    ],
    config: ConfigOption,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The reference measurement, if the log itself does not hold it."),
    ] = None,
    monitor: Annotated[
        str | None, typer.Option(metavar="NAME", help="The monitor to fit for, if there is a choice.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")] = Path(
        "identified.toml"
    ),
) -> None:
    """Fit a vehicle's parameters, such as its tyre curves, to a run with a reference measurement."""
    from monitor.commissioning import identification

    refuse_to_overwrite(out)
    with activity("Fitting"):
        found = identification.identify(config, monitor, log, reference)
    write_extension(out, config, "Fitted by `ridewatch identify`.", found.changes, found.report)


def refuse_to_overwrite(out: Path) -> None:
    if out.exists():
        raise ConfigError(f"{out} exists already and was left as it is; name another file with --out.")


def write_extension(
    out: Path, config: str, title: str, changes: dict[str, Any], report: Sequence[str]
) -> None:
    """Writes and prints a file that extends `config`, with the report as its head."""
    import tomli_w

    base = (
        config
        if config.lower() in presets()
        else os.path.relpath(Path(config).resolve(), out.resolve().parent)
    )
    head = "".join(f"# {line}\n" for line in (title, *report))
    changes = _rounded(changes)
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("x", encoding="utf-8") as stream:
        stream.write(head + tomli_w.dumps({"format_version": FORMAT_VERSION, "extends": base, **changes}))
    console.print(tomli_w.dumps(changes), *report, f"Wrote {out}. Use it with --config {out}", sep="\n")


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value
