"""The core's flexible McPherson corner, bound to its arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import pointer


class Residual(NamedTuple):
    """The unbalanced forces g, and their Jacobians K, C, M and B, in the order of rw_tangents."""

    forces: Floats
    stiffness: Floats
    damping: Floats
    mass: Floats
    by_load: Floats


class Corner:
    """`model` and `parameters` are for ImplicitKalmanFilter, which this object must outlive."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        """Takes the fields of rw_corner by name, but for the counts of measurements and outputs."""
        self._arrays = {
            name: np.array(value, float, order="C")
            for name, value in fields.items()
            if isinstance(value, np.ndarray)
        }
        counts = {"measurements": len(fields["sensors"]), "outputs": len(fields["readout"])}
        pointers = {name: pointer(array) for name, array in self._arrays.items()}
        self.parameters = ffi.new("rw_corner *", {**fields, **counts, **pointers})
        self.model = ffi.new("rw_implicit_model *")
        check(lib.rw_corner_model(self.parameters, self.model))

    def residual(self, q: Floats, v: Floats, a: Floats, loads: Floats) -> Residual:
        n = self.model.coordinates
        given = [np.ascontiguousarray(values, float) for values in (q, v, a, loads)]
        results = [np.zeros(n), *np.zeros((3, n, n)), np.zeros((n, self.model.loads))]
        at, out = (
            ffi.new("rw_motion *", [*map(pointer, given)]),
            ffi.new("rw_tangents *", [*map(pointer, results)]),
        )
        check(self.model.residual(self.parameters, at, out))
        return Residual(*results)
