"""A simulated rail vehicle, much richer than any estimator's model and sharing no equations with them."""

from monitor.rig.rail.settings import RailRun
from monitor.rig.rail.simulate import DerailmentError, simulate_rail, stream_rail

__all__ = ["DerailmentError", "RailRun", "simulate_rail", "stream_rail"]
