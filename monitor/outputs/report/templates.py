"""What the pages with charts share: templates, scripts, and the policy that lets only those run."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.metadata import distribution, version
from pathlib import Path

import jinja2

_FOLDER = Path(__file__).parent
_OWN_SCRIPTS = ("rows", "drawing", "panel", "view", "plan", "page")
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
    hashes = (b64encode(sha256(script.encode()).digest()).decode() for script in _scripts())
    return f"{_NO_SCRIPTS}; script-src " + " ".join(f"'sha256-{digest}'" for digest in hashes)


def _scripts() -> tuple[str, str]:
    """plotly.js is read from its package's files, since importing the package would take time and memory."""
    library = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
    own = "\n".join((_FOLDER / "scripts" / f"{name}.js").read_text("utf-8") for name in _OWN_SCRIPTS)
    return library.read_text("utf-8"), f'"use strict";\n{own}'
