"""The C core's model of half a rail vehicle, for the unscented filter."""

from collections.abc import Mapping

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import Sizes, pointer

_AXES = {
    "A": ("factors", "states", "states"),
    "C": ("factors", "measurements", "states"),
    "piston": ("states",),
    "Q": ("states", "states"),
    "R": ("measurements", "measurements"),
}


class HalfVehicle:
    """Give `model` and `parameters` to one filter, and keep this object for as long as that runs."""

    def __init__(self, design: Mapping[str, float]) -> None:
        """`design` has the fields of rw_half_vehicle_design."""
        struct, size = ffi.new("rw_half_vehicle_design *", design), ffi.new("size_t *")
        check(lib.rw_half_vehicle_size(struct, size))
        self._memory, handle = ffi.new("char[]", size[0]), ffi.new("rw_half_vehicle **")
        self.model = ffi.new("rw_model *")
        check(lib.rw_half_vehicle_init(self._memory, size[0], struct, handle, self.model))
        self.parameters = handle[0]
        self._sizes = Sizes(factors=struct.factors, states=struct.states, measurements=struct.measurements)

    def tune(self, tables: Mapping[str, Floats]) -> None:
        """`tables` has the fields of rw_half_vehicle_tables."""
        arrays = {name: self._sizes.array(name, tables[name], *axes) for name, axes in _AXES.items()}
        struct = ffi.new("rw_half_vehicle_tables *", {name: pointer(a) for name, a in arrays.items()})
        check(lib.rw_half_vehicle_tune(self.parameters, struct))
