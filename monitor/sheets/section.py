"""The base of every table in a TOML file of ours."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints, ValidationInfo


class Section(BaseModel):
    """Frozen, with no unknown keys and no NaN. A key's docstring becomes its comment in `ridewatch init`."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Point = tuple[float, float, float]
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")]
"""Safe as a CSV header, a DBC signal and a file name."""
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A relative path starts at the folder of the TOML file."""
