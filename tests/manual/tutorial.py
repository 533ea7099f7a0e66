"""Runs docs/tutorial.md. As a program, it brings the numbers in the page's output up to date.

A `toml` block whose first line is `# NAME` is saved under that name. In a `console` block, a line that starts
with `$ ` is run, and the lines below it must come in its output, in their order. `...` stands for a cut.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tests.manual import DOCS

PAGE = DOCS / "tutorial.md"
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:,\d{3})*(?:\.\d+)?")
# Another processor or compiler moves the last digits.
SHARE_ALLOWED, LAST_DIGITS_ALLOWED = 0.01, 2


class Shown(NamedTuple):
    """One line of output on the page."""

    command: str
    line_index: int
    text: str
    printed: str | None
    """The line of the real output that has the same words."""

    @property
    def holds(self):
        if self.printed is None:
            return False
        return all(map(is_close, NUMBER.findall(self.text), NUMBER.findall(self.printed)))


def is_close(shown, printed):
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    value, other = (float(number.replace(",", "")) for number in (shown, printed))
    is_count = "." not in shown and abs(value) < 5
    allowed = max(SHARE_ALLOWED * abs(value), LAST_DIGITS_ALLOWED * last_digit)
    return value == other if is_count else abs(value - other) <= allowed


def words(line):
    return NUMBER.sub("#", line).split()


def output_of(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "120", "PYTHONUTF8": "1"}
    printed = subprocess.check_output(command, shell=True, cwd=folder, env=environment, encoding="utf-8")
    return map(str.rstrip, printed.splitlines())


def follow(page):
    """Every line of output that the page shows, beside what its command really prints."""
    with TemporaryDirectory() as folder:
        for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", page, re.DOTALL):
            Path(folder, name).write_text(text, encoding="utf-8")
        in_console = False
        for index, line in enumerate(page.splitlines()):
            if line.startswith("```"):
                in_console = line == "```console"
            elif in_console and line.startswith("$ "):
                command = line.removeprefix("$ ")
                output = output_of(command, folder)
            elif in_console and line.strip() not in ("", "..."):
                printed = next((real for real in output if words(real) == words(line)), None)
                yield Shown(command, index, line, printed)


def update():
    page = PAGE.read_text(encoding="utf-8")
    lines, shown = page.splitlines(), list(follow(page))
    if lost := next((line for line in shown if line.printed is None), None):
        sys.exit(f"{PAGE}, line {lost.line_index + 1}: `{lost.command}` no longer prints this: {lost.text}")
    for line in shown:
        lines[line.line_index] = line.printed
    PAGE.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    update()
