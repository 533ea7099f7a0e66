"""The data sheet of a seismic isolator: a slider on one concave surface, or between two."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from monitor.framework.section import NonNegative, Positive, Section

SIGNAL_UNITS = {"dx_m": "m", "dy_m": "m", "normal_N": "N", "fx_N": "N", "fy_N": "N"}
SLIDER_UNITS = {"slider_x_m": "m", "slider_y_m": "m"}


class Gauge(NamedTuple):
    noise_rms: float


class Surface(Section):
    radius_m: Annotated[Positive, Field(le=100)]
    friction: Annotated[float, Field(ge=0.001, le=1)]
    """The design value: in fast sliding, at the design load."""


class IsolatorSheet(Section):
    kind: Literal["isolator"]
    load_N: Positive
    """The design's vertical load."""
    slider_height_m: NonNegative
    presliding_m: Positive = 0.001
    """The travel from rest to full sliding."""
    displacement_noise_m: Positive = 5e-5
    """RMS, as are the next two."""
    normal_noise_N: Positive
    force_noise_N: Positive
    calibration_percent: Annotated[float, Field(ge=0, le=10)] = 0.5
    """The standard uncertainty of each load cell's gain."""
    slider_sensor: bool = False
    """Whether slider_x_m and slider_y_m measure the travel on surface 1."""
    surface1: Surface
    surface2: Surface | None = None
    """The second concave surface, or the hinge of a single concave slider if its friction matters."""

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.slider_height_m >= sum(surface.radius_m for surface in self.surfaces):
            raise ValueError("slider_height_m must be less than the sum of the radii")
        if self.slider_sensor and not self.surface2:
            raise ValueError("slider_sensor needs a surface2, since one surface has no split to measure")
        return self

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        return (self.surface1, self.surface2) if self.surface2 else (self.surface1,)

    @property
    def lengths_m(self) -> list[float]:
        """Each surface's pendulum length. They share the slider's height as they share the radius."""
        radii_m = [surface.radius_m for surface in self.surfaces]
        return [radius_m * (1 - self.slider_height_m / sum(radii_m)) for radius_m in radii_m]

    @property
    def friction(self) -> float:
        """The design's effective friction."""
        return sum(s.friction * s.radius_m for s in self.surfaces) / sum(s.radius_m for s in self.surfaces)

    def channel_units(self) -> dict[str, str]:
        return SIGNAL_UNITS | (SLIDER_UNITS if self.slider_sensor else {})

    @property
    def sensors(self) -> dict[str, Gauge]:
        by_unit = {"m": Gauge(self.displacement_noise_m), "N": Gauge(self.force_noise_N)}
        gauges = {channel: by_unit[unit] for channel, unit in self.channel_units().items()}
        return gauges | {"normal_N": Gauge(self.normal_noise_N)}
