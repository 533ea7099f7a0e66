"""Checks on a floor sensor that may lie any way up, and has no neighbour to be compared with."""

from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import SPEED_LIMITS, Checks, Limits

# A rail joint shakes a floor by several m/s2 from one sample to the next. Readings in another unit must
# pass, so that `ride` can tell what gravity reads.
_ACCELEROMETER = Limits(limit=1e5, least_jump=20.0, least_span=4.0, least_step=0.01)


class CarBodyChecks(Checks):
    def limits(self, channel: str) -> Limits:
        return SPEED_LIMITS if channel == SPEED else _ACCELEROMETER
