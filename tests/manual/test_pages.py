import re

import pytest

from tests.manual import DOCS, ROOT, commands
from tests.manual.tutorial import Shown

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def links(page):
    """Each as the file and the heading that it leads to."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = target.partition("#")
        yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_command_reference_is_current():
    written = commands.PAGE.read_text(encoding="utf-8")
    assert written == commands.reference(), "run: python -m tests.manual.commands"


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.name}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert not {page.resolve() for page in PAGES[1:] if page != index} - {file for file, _ in links(index)}


@pytest.mark.parametrize(
    ("printed", "holds"),
    [
        ("1 alarm: -14.6 mm at 901 m", True),
        ("1 alarm: -14.7 mm at 914 m", False),
        ("1 alarm: -13.9 mm at 900 m", False),
        ("2 alarm: -14.7 mm at 900 m", False),
        (None, False),
    ],
)
def test_the_tutorial_may_differ_only_in_its_last_digits(printed, holds):
    assert Shown("replay", 0, "1 alarm: -14.7 mm at 900 m", printed).holds == holds
