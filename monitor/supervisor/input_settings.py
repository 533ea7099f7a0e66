"""The `[sources]` and `[channels]` tables of a configuration."""

from monitor.sheets.section import Section


class InputSettings(Section):
    """The part of a configuration that says where samples come from."""
