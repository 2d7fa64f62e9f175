"""The kinds of the notebooks' parameters, to annotate them with. Any other type works too.

Each has a plain name, because papermill reads no annotation with a bar, quotes or parentheses.
"""

import os
import re
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)

from ..experiments.experiment import BLURS


class AtLeast:
    """`AtLeast[16]` is a whole number of at least 16."""

    def __class_getitem__(cls, least: int) -> Any:
        return Annotated[int, Field(ge=least), BeforeValidator(str)]  # so that True is no number


def _existing(path: str) -> str:
    if not os.path.isfile(os.path.expanduser(path)):
        raise ValueError("it should be a file")
    return os.path.expanduser(path)


T = TypeVar("T")
OneOrMore = Annotated[list[T], Field(min_length=1), AfterValidator(lambda x: [*dict.fromkeys(x)])]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(str)]
AboveZero = Annotated[float, Field(gt=0), BeforeValidator(str)]
OrAuto: TypeAlias = T | Literal["auto"]
OrGrid: TypeAlias = T | Literal["grid"]
Blur = Annotated[Literal["a", "b"], AfterValidator(BLURS.get)] | tuple[AtLeast[1], AboveZero]  # type: ignore
BlurOrFile = Blur | Annotated[str, AfterValidator(_existing)]
Scheme = Literal["smooth", "fb", "fista"]
Prior = Literal["blend", "tv", "wavelet"]
Gamma = Literal["auto", "srgb", "none"]
_CONFIG = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, arbitrary_types_allowed=True)


def converted(name: str, value: Any, kind: Any) -> Any:
    """Return a value as its kind, however papermill has spelt it, or refuse it by its name."""
    adapter, words = TypeAdapter(kind, config=_CONFIG), _words(value)
    if kind is str:
        value = "" if value in (None, "None") else os.path.expanduser(str(value))
    failures = []
    for reading in value, words, _in_pairs(words):
        try:
            return adapter.validate_python(reading)
        except ValidationError as error:
            failures.append(error.errors())
    as_given, as_words, _ = failures
    errors = as_words if len(words) > 1 or as_given[0]["type"] == "list_type" else as_given
    reasons = (re.sub("^(Input|Value error, it)", "it", e["msg"]) for e in errors)
    raise ValueError(
        f"parameter {name} cannot be {value!r}: {', or '.join(dict.fromkeys(reasons))}"
    )


def _words(value: Any) -> list[str]:
    """Flatten a value, a list or their text into words. The name of a file stays one word."""
    if isinstance(value, list | tuple):
        return [word for item in value for word in _words(item)]
    text = os.path.expanduser(str(value))
    if os.path.isfile(text):
        return [text]
    quoted_or_bare = r"""'([^']*)'|"([^"]*)"|([^\s,\[\]()]+)"""
    return ["".join(groups) for groups in re.findall(quoted_or_bare, text)]


def _in_pairs(words: list[str]) -> list[Any]:
    """Join each number with the word after it, as the size and the sigma of a blur."""
    rest = iter(words)
    return [(word, next(rest, "")) if re.fullmatch(r"[\d.]+", word) else word for word in rest]
