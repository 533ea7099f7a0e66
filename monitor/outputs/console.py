"""The terminal itself: plain text, warnings, errors and a line of progress."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

# Without markup, a user's names are printed as they are.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_errors = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def printable(text: str) -> str:
    """Stored text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def complain(sentence: str) -> None:
    _errors.print(Text.assemble(("Error: ", "bold red"), _printable_lines(sentence)))


class WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = _printable_lines(record.getMessage())
        _errors.print(Text.assemble((f"{record.levelname.capitalize()}: ", "yellow"), message))


class Activity:
    """One line that says what is going on, with a bar when the end is known."""

    def __init__(self, bar: Progress, description: str) -> None:
        self._bar = bar
        self._task = bar.add_task(description, total=None)

    def show(self, description: str, share_done: float | None = None) -> None:
        total = None if share_done is None else 1.0
        self._bar.update(self._task, description=description, total=total, completed=share_done)

    def show_design(self, monitor: str) -> None:
        self.show(f"Designing gains for {monitor}, once")


@contextmanager
def activity(description: str) -> Iterator[Activity]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        yield Activity(bar, description)
