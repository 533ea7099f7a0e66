"""The C core's spectral fit, and its model of half a rail vehicle for the unscented filter."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import FilterError, Sizes, pointer

Spectra = NDArray[np.complex128]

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


class Score(NamedTuple):
    gradient: Floats
    information: Floats


class SpectralFit:
    def __init__(self, design: Mapping[str, Any]) -> None:
        """`design` has the fields of rw_spectral_design."""
        self._fields = {
            name: _borrowed(value) if isinstance(value, np.ndarray) else value
            for name, value in design.items()
        }
        struct, size = ffi.new("rw_spectral_design *", self._fields), ffi.new("size_t *")
        check(lib.rw_spectral_fit_size(struct, size))
        self._memory, handle = ffi.new("char[]", size[0]), ffi.new("rw_spectral_fit **")
        check(lib.rw_spectral_fit_init(self._memory, size[0], struct, handle))
        self._handle, self._design = handle[0], struct

    def score(
        self, parameters: Floats, readings: Spectra, known: Spectra, present: Sequence[bool]
    ) -> Score | None:
        """Takes the fields of rw_spectral_data. None if the model is not finite."""
        design, windows = self._design, known.shape[1]
        shapes = (design.parameters,), (design.bins, windows, lib.RW_SPECTRAL_SENSORS), (design.bins, windows)
        if (parameters.shape, readings.shape, known.shape) != shapes:
            raise FilterError(f"the parameters, readings and known source must have the shapes {shapes}")
        spectra = [_borrowed(np.ascontiguousarray(array, complex)) for array in (readings, known)]
        data = ffi.new("rw_spectral_data *", [windows, *spectra, list(present)])
        gradient, information = np.empty(design.fitted), np.empty((design.fitted, design.fitted))
        status = lib.rw_spectral_fit_score(
            self._handle, _borrowed(parameters), data, _borrowed(gradient), _borrowed(information)
        )
        check(status)
        return Score(gradient, information) if status == lib.RW_OK else None


def _borrowed(array: NDArray[Any]) -> Any:
    """Keeps the array alive."""
    return ffi.from_buffer("int32_t[]" if array.dtype == np.int32 else "double[]", array)
