"""When two names are the same, and wording for a name that is not known."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


def name_key(name: str) -> str:
    """Names are equal whatever their letter case, and a space or hyphen equals an underscore."""
    return re.sub(r"[\s-]+", "_", name.strip().casefold())


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """For example: there is no body 'bogi1' (did you mean 'bogie1'?)"""
    by_lower_case = {option.lower(): option for option in known}
    options = list(by_lower_case.values())
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1):
        hint = f"did you mean {by_lower_case[nearest[0]]!r}?"
    elif options:
        hint = "choose from " + ", ".join(options[:_MOST_LISTED]) + (", ..." * (len(options) > _MOST_LISTED))
    else:
        hint = "none is defined"
    return f"there is no {kind} {name!r} ({hint})"
