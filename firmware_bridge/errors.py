"""Errors that a user can act on. The command line prints them as one sentence, without a traceback."""


class RidewatchError(Exception):
    """Base of every error whose message names the file or port, the place and the cause."""


class ConfigError(RidewatchError):
    """A configuration, scenario or data sheet is wrong."""


class InputError(RidewatchError):
    """A log, bus or port cannot be read, or lacks what a monitor needs."""


class DesignError(RidewatchError):
    """No working filter exists for this model and these sensors."""
