"""What the pages with charts share: templates, scripts, and the policy that lets only those run."""

from base64 import b64encode
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from importlib.metadata import distribution, version
from itertools import chain
from pathlib import Path

import jinja2

_FOLDER = Path(__file__).parent
_OWN_SCRIPTS = ("rows", "drawing", "panel", "view", "plan", "page")
_PIECE_CHARACTERS = 1 << 16
_NO_SCRIPTS = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def page_templates(*more_folders: Path) -> jinja2.Environment:
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader([*more_folders, _FOLDER]), autoescape=True)
    pages.globals |= {"scripts": _scripts, "policy": content_policy, "version": version("ridewatch")}
    return pages


@cache
def content_policy(with_scripts: bool = True) -> str:
    """No request may leave the page, and no script may run but these very ones."""
    if not with_scripts:
        return _NO_SCRIPTS
    return f"{_NO_SCRIPTS}; script-src " + " ".join(f"'sha256-{_digest(script)}'" for script in _scripts())


def _digest(pieces: Iterator[str]) -> str:
    digest = sha256()
    for piece in pieces:
        digest.update(piece.encode())
    return b64encode(digest.digest()).decode()


def _scripts() -> tuple[Iterator[str], Iterator[str]]:
    """In pieces, and from plotly's files without importing it: either would take the daemon 20 MB."""
    library = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    own = (piece for name in _OWN_SCRIPTS for piece in _pieces(_FOLDER / "scripts" / f"{name}.js"))
    return _pieces(library), chain(['"use strict";\n'], own)


def _pieces(path: Path) -> Iterator[str]:
    with path.open(encoding="utf-8") as file:
        while piece := file.read(_PIECE_CHARACTERS):
            yield piece
