"""Where each estimate stands in the monitor's arrays: the six loads, the strut's travel, then the strains."""

from monitor.corner.sheet import LOADS

LOAD_COUNT = len(LOADS)
LOAD_ESTIMATES = slice(0, LOAD_COUNT)
TRAVEL_ESTIMATE = LOAD_COUNT
STRAIN_ESTIMATES = slice(TRAVEL_ESTIMATE + 1, None)

LOAD_STATES = slice(-LOAD_COUNT, None)
"""The filter's state is the coordinates, their speeds and then the loads."""
STRAIN_OUTPUTS = slice(1, None)
"""The filter's outputs are the travel and then the strains."""
