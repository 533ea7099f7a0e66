"""The file that a fit writes: a configuration that extends the one that it started from."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.errors import ConfigError, DesignError
from monitor.commissioning.toml_text import comment_text, tables_text
from monitor.config.loading import FORMAT_VERSION, load_config, presets
from monitor.framework.commissioning import Tables
from monitor.supervisor.pipeline import Pipeline


@dataclass(frozen=True)
class Extension:
    path: Path
    source: str
    """The preset or file that it extends."""

    def check_writable(self) -> None:
        """Before the fit, so that nobody waits for a result that has nowhere to go."""
        if os.path.lexists(self.path):
            raise ConfigError(
                f"{self.path} exists already and was left as it is; name another file with --out."
            )
        if str(self.path).lower() in presets():
            raise ConfigError(f"--config would take {self.path} for the preset; call it {self.path}.toml.")
        folder = next(parent for parent in self.path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise ConfigError(f"{self.path} cannot be written, since {folder} is no folder open to you.")

    def text(self, head: Sequence[str], changes: Tables, comments: Mapping[str, str] | None = None) -> str:
        """With the sentences of `head` as its first comment. Raises DesignError if it would not load."""
        tables = {"format_version": FORMAT_VERSION, "extends": self._base(), **changes}
        text = "".join(map(comment_text, head)) + tables_text(tables, comments or {})
        try:
            if (config := load_config(self.source, tomllib.loads(text))).monitors:
                Pipeline(config)
        except ConfigError as error:
            raise DesignError(f"The fitted values do not load, so nothing was written: {error}") from None
        return text

    def write(self, text: str) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        stream = self.path.open("x", encoding="utf-8")
        try:
            with stream:
                stream.write(text)
        except OSError:
            self.path.unlink()  # Half a file might load.
            raise

    def _base(self) -> str:
        """Relative, so that both can move together; absolute if they share no folder but the root."""
        if self.source.lower() in presets():
            return self.source.lower()
        # A link to a file is kept, since that file's own paths start at the link's folder.
        start, folder = (
            Path(self.source).parent.resolve() / Path(self.source).name,
            self.path.parent.resolve(),
        )
        if start.parts[:2] != folder.parts[:2]:
            return start.as_posix()
        relative = Path(os.path.relpath(start, folder)).as_posix()
        return f"./{relative}" if relative.lower() in presets() else relative
