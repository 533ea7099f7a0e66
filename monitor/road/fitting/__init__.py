"""Fits a car and its sensors to ordinary drives, for `commission` and `identify`."""
