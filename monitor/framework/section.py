"""The base of every table in a TOML file of ours."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

from firmware_bridge.suggest import unknown_name
from firmware_bridge.text import path_named


class Section(BaseModel):
    """Frozen, with no unknown keys and no NaN. A key's docstring becomes its comment in `ridewatch init`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise ValueError(unknown_name("key", str(key), known))
        return table


class FileText(str):
    """A string that remembers its file's folder, so that paths survive the merging of several files."""

    folder = Path()


def _beside_its_file(text: Any) -> Any:
    return text.folder / path_named(text).expanduser() if isinstance(text, FileText) else text


Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Point = tuple[float, float, float]
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")]
"""Safe as a CSV header, a DBC signal and a file name."""
FilePath = Annotated[Path, BeforeValidator(_beside_its_file)]
"""A relative path starts at the folder of the TOML file."""
