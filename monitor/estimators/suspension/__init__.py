"""The fit of a rail vehicle's load and dampers, which `load` and `damper_health` share."""
