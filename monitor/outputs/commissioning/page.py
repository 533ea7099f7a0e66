"""The page beside a commissioned configuration, in one file that needs no network."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jinja2

from firmware_bridge.errors import ConfigError
from monitor.framework.commissioning import Commissioned
from monitor.outputs.commissioning import wording
from monitor.outputs.commissioning.groups import grouped

_GENERATOR = '<meta name="generator" content="ridewatch commission">'
_HEAD_BYTES = 1024


def path_beside(config_file: Path) -> Path:
    return config_file.parent / f"{config_file.stem}.html"


def check_replaceable(path: Path, config_file: Path) -> None:
    """Only the page of an earlier attempt may be replaced."""
    if path.name.lower() == config_file.name.lower():
        raise ConfigError(f"{config_file} is the name of the page; let --out end in .toml.")
    if path.exists():
        with path.open("rb") as stream:
            if _GENERATOR.encode() not in stream.read(_HEAD_BYTES):
                raise ConfigError(
                    f"The page would replace {path}, which was left as it is; name another file with --out."
                )


def write(path: Path, found: Commissioned, source: str, logs: Sequence[Path], config_file: Path) -> None:
    from monitor.outputs.commissioning.charts import draw_curves

    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent.parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = pages.get_template("commissioning/page.html.j2").render(
        generator=_GENERATOR,
        found=found,
        source=source,
        logs=[log.name for log in logs],
        file=config_file.name,
        groups=grouped(found.values),
        charts=[(curves.title, draw_curves(curves)) for curves in found.curves],
        wording=wording,
        version=version("ridewatch"),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", errors="replace")
