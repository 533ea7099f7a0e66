"""The sheet that a faultless commissioning would write for a vehicle of `in_service`."""

import math

from monitor.config.loading import load_config
from monitor.rail.sheet import RailSheet


def ideal_sheet(vehicle):
    sheet = vehicle.true_sheet.model_dump() | {"commissioned": True}
    for channel, sensor in [*sheet["sensors"].items(), ("speed_m_s", sheet["speed_sensor"])]:
        errors = vehicle.sensors[channel]
        filter_s = math.sqrt(2) / (2 * math.pi * errors.get("low_pass_hz", math.inf))
        sensor["gain"] = 1 + errors["gain_error"]
        sensor["delay_s"] = errors.get("delay_s", 0) + filter_s + errors.get("update_s", 0) / 2
    for channel, tilt_deg in vehicle.rail.get("sensor_tilts_deg", {}).items():
        sheet["sensors"][channel]["tilt_deg"] = tilt_deg
    return RailSheet.model_validate(sheet)


def config_with(preset, sheet):
    config = load_config(preset)
    return config.model_copy(update={"vehicle": sheet})
