"""The kinds of value that a protocol's keys take."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from pcvt_mri._core.checks import one_of

_Item = TypeVar("_Item")


class Table(BaseModel):
    """One TOML table. Nothing is converted: "64" and 64.0 are not whole numbers."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of `keys`, by default all, that have a value."""
        values = {key: getattr(self, key) for key in keys or type(self).model_fields}
        return {key: value for key, value in values.items() if value is not None}

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Raise an error if the file sets any of `keys`."""
        for key in keys:
            if key in self.model_fields_set:
                raise ValueError(f"has {key}, which {reason}; leave it out")


def choice(options: Iterable[str]) -> AfterValidator:
    """One word of a fixed list."""
    words = tuple(options)
    return AfterValidator(lambda word: one_of(word, "", words))


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _without_repeats(values: list[Any]) -> list[Any]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"has {value!r} twice")
    return values


def _has_controls(text: str) -> bool:
    return any(unicodedata.category(character) == "Cc" for character in text)


def _one_line(text: str) -> str:
    if _has_controls(text):
        raise ValueError(f"must be one line of plain text, not {text!r}")
    return text


def _existing_file(name: Any, info: ValidationInfo) -> Path:
    if not isinstance(name, str):
        raise ValueError(f"must be a file name in quotes, not {name!r}")
    if _has_controls(name):
        raise ValueError(f"is {name!r}; put a path with backslashes in single quotes")
    assert info.context is not None
    for spelling in (name, name.replace("\\", "/")):
        path = info.context["folder"] / spelling
        if path.is_file():
            info.context["inputs"].append(path)
            return path
    raise ValueError(f"is {name!r}, but there is no file {path}")


Count = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Millimetres = Annotated[float, Field(ge=1, le=1000)]
"""A field of view: a value in metres is below the least."""
Line = Annotated[str, AfterValidator(_one_line)]
InputFile = Annotated[Path, BeforeValidator(_existing_file)]
"""Named relative to the protocol's own folder."""
OneOrMore = Annotated[list[_Item], Field(min_length=1), BeforeValidator(_as_list)]
Distinct = Annotated[OneOrMore[_Item], AfterValidator(_without_repeats)]
