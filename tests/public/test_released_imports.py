"""Release 1's manual shows these names, and its installed command and services start by them."""

from pkgutil import resolve_name

import pytest

RELEASED = {
    "monitor.models.rail": ("LATERAL", "Condition", "RailModel"),
    "monitor.rig.rail": ("DerailmentError", "RailRun", "simulate_rail", "stream_rail"),
    "firmware_bridge.serial_protocols": ("encode_frame",),
    "monitor.cli.main": ("main",),
}


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_import_still_works(module):
    assert all(resolve_name(f"{module}:{name}") for name in RELEASED[module])
