"""The core's matrix inverse, which is quicker than LAPACK's at the sizes of a vehicle."""

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import pointer


def inverse(matrix: ArrayLike) -> Floats:
    """Raises LinAlgError if it is singular."""
    result, size = np.array(matrix, np.float64, order="C"), ffi.new("size_t *")
    if result.shape != (len(result),) * 2:
        raise np.linalg.LinAlgError("the matrix is not square")
    check(lib.rw_inverse_size(len(result), size))
    memory, values = np.empty(size[0], np.uint8), pointer(result)
    if lib.rw_inverse(ffi.from_buffer(memory), size[0], len(result), values, values) != lib.RW_OK:
        raise np.linalg.LinAlgError("the matrix is singular")
    return result
