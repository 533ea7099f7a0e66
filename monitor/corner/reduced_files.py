"""Reads a user's reduced model of a part: .npz, .mat, or a folder of Matrix Market files."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.corner.beams import Structure
from monitor.corner.sheet import MATRICES, MOST_MODEL_BYTES, RIGID_FREEDOMS, ReducedModel

_MOST_ROWS = 500
_ASYMMETRY = 1e-5  # Of the diagonal: what a file with six digits leaves.


def read_structure(model: ReducedModel, joint_freedoms: int, most_coordinates: int) -> Structure:
    found = {
        name: _numbers(path, name, value) for path in model.files() for name, value in _read(path).items()
    }
    for name in ("mass", "stiffness", "strain"):
        if name not in found:
            wanted = f"file {name}.mtx" if model.file.is_dir() else f"matrix named {name}"
            raise ConfigError(f"{model.file} has no {wanted}.")
    size = len(found["stiffness"])
    if not RIGID_FREEDOMS < size <= most_coordinates:
        raise ConfigError(
            f"{model.file} has {size} coordinates, but a part may have "
            f"{RIGID_FREEDOMS + 1} to {most_coordinates}."
        )
    found.setdefault("interface", np.eye(joint_freedoms, size))
    rows = {
        "stiffness": (size, "coordinate"),
        "mass": (size, "coordinate"),
        "strain": (len(model.gauges), "name in gauges"),
        "interface": (joint_freedoms, "freedom of the joints"),
    }
    for name, (count, each) in rows.items():
        if found[name].shape != (count, size):
            raise ConfigError(
                f"{model.file}: {name} must be {count} x {size}, with a row for each {each}, "
                f"not {' x '.join(map(str, found[name].shape))}."
            )
    for name in ("mass", "stiffness"):
        matrix, scale = found[name], np.sqrt(np.abs(np.diag(found[name])))
        if (np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(scale, scale)).any():
            raise ConfigError(f"{model.file}: {name} is not symmetric; store both of its triangles.")
        found[name] = (matrix + matrix.T) / 2
    return Structure(**found)


def _read(path: Path) -> dict[str, Any]:
    """The matrices, by their names in lower case. Sizes are checked before anything is unpacked."""
    from scipy import io

    kind = path.suffix.lower()
    try:
        if kind == ".mtx":
            _check_shape(path, path.stem, io.mminfo(path)[:2])
            return {path.stem.lower(): io.mmread(path)}
        if kind == ".mat":
            shapes = {name: shape for name, shape, _ in io.whosmat(path) if name.lower() in MATRICES}
            for name, shape in shapes.items():
                _check_shape(path, name, shape)
            stored = io.loadmat(path, variable_names=list(shapes))
            return {name.lower(): stored[name] for name in shapes}
        if kind == ".npz":
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MOST_MODEL_BYTES:
                    raise ConfigError(
                        f"{path} unpacks to more than the {MOST_MODEL_BYTES >> 20} MiB allowed."
                    )
            with np.load(path, allow_pickle=False) as stored:
                return {name.lower(): stored[name] for name in stored if name.lower() in MATRICES}
    except ConfigError:
        raise
    except NotImplementedError:
        raise ConfigError(f"{path} is a MATLAB 7.3 file; save it with -v7.") from None
    except Exception as error:  # The three readers raise a dozen kinds for a damaged file.
        raise ConfigError(f"{path} cannot be read as a {kind} file: {str(error).rstrip('.')}.") from None
    raise ConfigError(f"{path} must be a .npz or .mat file, or a folder of .mtx files.")


def _check_shape(path: Path, name: str, shape: tuple[int, ...]) -> None:
    if len(shape) > 2 or max(shape, default=0) > _MOST_ROWS:
        raise ConfigError(f"{path}: {name} is {' x '.join(map(str, shape))}, too large for a reduced model.")


def _numbers(path: Path, name: str, value: Any) -> Floats:
    matrix = np.atleast_2d(value.toarray() if hasattr(value, "toarray") else value)
    if matrix.dtype.kind not in "fiu" or not np.isfinite(matrix).all():
        raise ConfigError(f"{path}: {name} must hold only finite, real numbers.")
    return matrix.astype(float)
