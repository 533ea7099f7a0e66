"""The commands of docs/tutorial.md print what the page shows. `make docs` updates its numbers."""

from itertools import groupby

from tests.manual.tutorial import PAGE, follow
from tests.validation.row import Row


def rows():
    for command, shown in groupby(follow(PAGE.read_text(encoding="utf-8")), lambda line: line.command):
        stale = [str(line.line_index + 1) for line in shown if not line.holds]
        where = f" (page lines {', '.join(stale)})" * bool(stale)
        yield Row(command, f"lines of output that differ{where}", len(stale), at_most=0)
