"""Frozen values as JSON and TOML. A class's annotations say what a file may hold."""

import json
import math
import tomllib
import types
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, ClassVar, Self, get_args, get_origin, get_type_hints

from artrecon.errors import InputError, unknown

_NOT_FINITE = ("inf", "-inf", "nan")
"""JSON has no such numbers, so they are written as these words."""

_WORDS = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}


class _WrongTypeError(Exception):
    """A value that does not fit an annotation."""


def _plain(value: Any) -> Any:
    """A value as tables, lists, numbers and text. What is None is left out, as TOML has none."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _described(kind: Any) -> str:
    if isinstance(kind, types.UnionType):
        return " or ".join(_described(one) for one in get_args(kind) if one is not types.NoneType)
    if get_origin(kind) is tuple:
        return f"a list, with {_described(get_args(kind)[0])} in each place"
    return _WORDS.get(kind, "a table")


def _untyped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_untyped, value))
    if value in _NOT_FINITE:
        return float(value)
    if not isinstance(value, int | float):
        raise _WrongTypeError
    return value


def _typed(kind: Any, value: Any, where: str) -> Any:
    """A plain value as what an annotation says."""
    inner = get_args(kind)
    if kind is Any:
        return _untyped(value)
    if isinstance(kind, types.UnionType):
        for one in inner:
            try:
                return _typed(one, value, where)
            except _WrongTypeError:
                continue
    elif get_origin(kind) is tuple and isinstance(value, list | tuple):
        return tuple(_typed(inner[0], item, where) for item in value)
    elif inner and get_origin(kind) is not tuple and isinstance(value, Mapping):
        return {name: _typed(inner[1], item, where) for name, item in value.items()}
    elif hasattr(kind, "_fields") and isinstance(value, Mapping):
        if missing := set(kind._fields) - kind._field_defaults.keys() - value.keys():
            raise InputError(f"An entry of {where} lacks its {min(missing)}.")
        return kind(**_typed_fields(kind, list(kind._fields), value, where))
    elif kind is float and (type(value) in (int, float) or value in _NOT_FINITE):
        return float(value)
    elif type(value) is kind:
        return value
    raise _WrongTypeError


def _typed_fields(kind: Any, names: list[str], table: Mapping[str, Any], where: str) -> Any:
    hints = get_type_hints(kind)
    values = {}
    for name, value in table.items():
        if name not in names:
            raise unknown(f"field in {where},", name, names)
        try:
            values[name] = _typed(hints[name], value, where)
        except (_WrongTypeError, OverflowError):
            raise InputError(
                f"In {where}, {name} must be {_described(hints[name])}, not {value!r:.60}."
            ) from None
    return values


def parsed(text: str, where: str, reader: Callable[[str], Any] | None = None) -> dict[str, Any]:
    """Read the table in a text of JSON or of TOML."""
    reader = reader or (json.loads if text.lstrip().startswith("{") else tomllib.loads)
    try:
        table = reader(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        language = "JSON" if reader is json.loads else "TOML"
        raise InputError(f"{where} cannot be read as {language}: {error}.") from error
    if not isinstance(table, dict):
        raise InputError(f"{where} must hold a table of names and values.")
    return table


def toml_of(table: Mapping[str, Any]) -> str:
    """Write a table as TOML."""
    import tomli_w

    return tomli_w.dumps(table).encode(errors="replace").decode()


class Record:
    """A frozen dataclass that can be stored. Files and workers all get it through `to_dict`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    _VERSION: ClassVar[int] = 1

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_dict, (self.to_dict(),)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that are set, and the version, in a form that JSON and TOML hold."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        own = {name: one for name, one in values.items() if not isinstance(one, tuple) or one}
        return {"version": self._VERSION} | _plain(own)

    def to_json(self) -> str:
        """Return it as JSON."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def to_toml(self) -> str:
        """Return it as TOML."""
        return toml_of(self.to_dict())

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], where: str = "") -> Self:
        """Undo `to_dict`, refusing what does not belong. `where` names the source in a refusal."""
        where = where or f"the {cls.__name__.lower()}"
        if not isinstance(table, Mapping):
            raise InputError(f"Expected a table of names and values in {where}.")
        values = dict(table)
        version = values.pop("version", cls._VERSION)
        if type(version) is not int or version < 1:
            raise InputError(f"In {where}, version must be a whole number from 1, not {version!r}.")
        if version > cls._VERSION:
            raise InputError(
                f"The version of {where} is {version}, and this artrecon reads up to"
                f" {cls._VERSION}. Upgrade artrecon to use this newer {cls.__name__.lower()}."
            )
        values = _typed_fields(cls, [one.name for one in fields(cls)], values, where)
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"In {where}: {error}") from error

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Undo `to_json`."""
        return cls.from_dict(parsed(text, f"The {cls.__name__.lower()}", json.loads))

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Undo `to_toml`."""
        return cls.from_dict(parsed(text, f"The {cls.__name__.lower()}", tomllib.loads))
