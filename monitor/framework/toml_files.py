"""Reads TOML files into sections, with errors that name the file and the key and suggest the fix."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from firmware_bridge.errors import ConfigError
from firmware_bridge.text import TextFile
from monitor.framework.section import FileText

MAX_FILE_BYTES = 1 << 20

ModelT = TypeVar("ModelT", bound=BaseModel)
Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Document:
    """The tables of one file."""

    origin: str
    tables: dict[str, Any]


def read_toml(path: Path) -> Document:
    text = ""
    for chunk in TextFile(path).chunks():
        text += chunk
        if len(text) > MAX_FILE_BYTES:
            raise ConfigError(
                f"{path} is larger than the {MAX_FILE_BYTES >> 20} MiB allowed for a TOML file."
            )
    try:
        tables = tomllib.loads(text)
        if not tables:
            raise ConfigError(f"{path} is empty.")
        return Document(str(path), _remember_folder(tables, path.parent))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}.") from None
    except RecursionError:
        raise ConfigError(f"{path} nests its tables too deeply.") from None


def merge(base: dict[str, Any], change: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. `false` removes a table, and a table of another `kind` replaces it."""
    merged = dict(base)
    for key, new in change.items():
        old = merged.get(key)
        if isinstance(old, dict) and new is False:
            del merged[key]
        elif isinstance(old, dict) and isinstance(new, dict) and new.get("kind") in (None, old.get("kind")):
            merged[key] = merge(old, new)
        else:
            merged[key] = new
    return merged


def validate(model: type[ModelT], table: Any, documents: Sequence[Document], at: Key = ()) -> ModelT:
    """Checks `table`, which stands under the key `at` of the merged `documents` (base first)."""
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        # A union reports one error a member: the deepest is about the member that the user meant.
        keyed = [(_written_key(error, table), error) for error in failure.errors()]
        first = keyed[0][0]
        key, error = max((pair for pair in keyed if pair[0][: len(first)] == first), key=lambda p: len(p[0]))
        raise key_error(documents, at + key, _cause(error)) from None


def key_error(documents: Sequence[Document], key: Key, cause: str) -> ConfigError:
    """Blames the last file that holds the key, or the user's own file when none does."""
    holders = [document for document in documents if _holds(document.tables, key)]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
    origin = (holders or documents)[-1].origin
    return ConfigError(f"{origin}{place and ', key '}{place}: {cause.rstrip('.')}.")


def _remember_folder(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _remember_folder(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_remember_folder(item, folder) for item in value]
    if isinstance(value, str):
        value = FileText(value)
        value.folder = folder
    return value


def _holds(value: Any, key: Key) -> bool:
    try:
        for part in key:
            if not isinstance(value, dict | list):
                return False
            value = value[part]  # type: ignore[index]
    except (KeyError, IndexError, TypeError):
        return False
    return True


def _written_key(error: ErrorDetails, table: Any) -> Key:
    """Pydantic's location without the names of union members, which the user never wrote."""
    key: Key = ()
    for part in error["loc"]:
        if _holds(table, (*key, part)):
            key += (part,)
    return (*key, error["loc"][-1]) if error["type"] == "missing" else key


def _cause(error: ErrorDetails) -> str:
    context, given = error.get("ctx", {}), error["input"]
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this value is required; add it"
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required; add it"
        case "union_tag_invalid":
            return "{discriminator} must be one of {expected_tags}, not {tag!r}".format_map(context)
        case "string_pattern_mismatch" if context["pattern"].startswith("^[A-Za-z]"):
            return f"the name {given!r} must start with a letter and hold only letters, digits and _"
        case "model_type" | "dict_type" | "model_attributes_type":
            wanted = "it must be a table"
        case _:
            wanted = error["msg"].replace("Input should", "it must").replace(" after validation", "")
    wanted = wanted[0].lower() + wanted[1:]
    return wanted if isinstance(given, dict | list) else f"{wanted}, not {str(given)[:60]!r}"
