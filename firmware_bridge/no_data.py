"""Tells from the label of a raw value, in a DBC or an MDF file, that it stands for no measurement."""

import re

SHARE_FOR_CODES = 0.02
"""Of the raw values, at each end: there, any outside the signal's range is a code. J1939 keeps as many."""

_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+")
_NO_DATA = re.compile(
    r"\b(?:s ?n ?[av]|n ?a|nan|void|unavail\w*|invalid\w*|undef\w*|unknown|implausible|reserved|missing"
    r"|err(?:or)?s?|\w*fault(?<!default)[ys]?|fail\w*|defe[ck]t\w*|malfunction|time ?out|out of range"
    r"|not ?(?:avail\w*|avl|valid|ready|defined|used|supported|present|installed|calibrated|init\w*)"
    r"|un(?:calibrated|init\w*)|no ?(?:data\w*|value|signal|info\w*|measurement)"
    r"|\w*fehler\w*|ung(?:ü|ue|u)ltig\w*|unbekannt|reserviert"
    r"|nicht (?:verf\w+|verbaut|vorhanden|definiert)"
    r"|kein\w* (?:wert|signal|daten)|indisponible|non disponible)\b"
)
_DENIED_FAULT = re.compile(r"\b(?:no|not|without|kein|ohne) ?(?:err|fault|fail|fehler)|fehlerfrei")
_STARTING = re.compile(r"\binit")


def means_no_data(label: str, value: float) -> bool:
    """`value` is what the raw value would be as a measurement."""
    words = " ".join(_WORD_BREAK.sub(" ", label[:200]).casefold().split())
    if _NO_DATA.search(words):
        return not _DENIED_FAULT.search(words)
    # A sensor that starts at zero also measures zero.
    return value != 0 and bool(_STARTING.search(words))
