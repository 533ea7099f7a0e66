"""The parts of `load` and of the damper monitors."""
