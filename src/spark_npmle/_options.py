"""Declaring an option once, as a dataclass field.

The flag, the config key, the keyword argument and the stored setting all derive from the field.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from os import PathLike
from typing import Any, TypeVar

from spark_npmle._errors import InputError

Group = TypeVar("Group")

# What a Python caller or a config file may give for each type of option.
_ACCEPTED: dict[type, type | tuple[type, ...]] = {int: Integral, float: Real, str: (str, PathLike)}
_DESCRIBED = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}


@dataclass(frozen=True)
class Option:
    """The description of one option: its type, its help text and the values that it allows."""

    kind: type
    help: str
    metavar: str | None = None
    choices: Collection[str] = ()
    minimum: float | None = None
    repeated: bool = False
    # For a repeated option: one flag takes all the values that follow it.
    several: bool = False
    # Besides `kind`, the types that Python callers may give as they are.
    also: tuple[type, ...] = ()
    # For an option of a kind of model: it bears only on the fit, so an update may change it.
    refits: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Return the value in its plain type, or raise an error that names the flag."""
        if not self.repeated:
            return self._checked_one(name, value)
        values = value if isinstance(value, list | tuple | set | frozenset) else [value]
        return tuple(self._checked_one(name, each) for each in values)

    def _checked_one(self, name: str, value: Any) -> Any:
        """Return one value as the option's type, refusing a wrong type, choice or size."""
        if isinstance(value, bool) == (self.kind is bool) and isinstance(value, self.also):
            return value
        if self.kind is int and isinstance(value, float) and value.is_integer():
            value = int(value)
        if self.kind is str and type(value) is int:  # Such as a column's position.
            value = str(value)
        accepted = _ACCEPTED.get(self.kind, self.kind)
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            raise InputError(f"{flag(name)} must be {_DESCRIBED[self.kind]}, not {value!r}.")
        value = self.kind(value)
        if self.choices and value not in self.choices:
            raise InputError(
                f"{flag(name)} cannot be {value!r}. Choose from: {', '.join(self.choices)}."
            )
        if self.minimum is not None and not self.minimum <= value < float("inf"):
            raise InputError(
                f"{flag(name)} must be finite and at least {self.minimum}, not {value}."
            )
        return value


def option(default: Any, kind: type, help: str, **details: Any) -> Any:
    """Return a dataclass field that declares an option. `details` are fields of `Option`."""
    return field(default=default, metadata={"option": Option(kind, help, **details)})


def flag(name: str) -> str:
    """Return an option's command-line flag, such as `--min-count` for `min_count`."""
    return "--" + name.replace("_", "-")


def declared(group: Any) -> Iterator[tuple[str, Option]]:
    """Yield the name and the description of each option that a dataclass declares."""
    return ((each.name, each.metadata["option"]) for each in fields(group) if each.metadata)


def build(group: type[Group], values: Mapping[str, Any]) -> Group:
    """Return an options dataclass filled from the values that it declares. None is left out."""
    return group(**given(group, values))


def given(group: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that an options dataclass declares and that are not None, checked."""
    return {
        name: spec.checked(name, values[name])
        for name, spec in declared(group)
        if values.get(name) is not None
    }


def refuse_unknown(values: Mapping[str, Any], *groups: type) -> None:
    """Raise an InputError if a key of `values` is an option of none of these dataclasses."""
    known = [name for group in groups for name, _ in declared(group)]
    if unknown := sorted(set(values) - set(known)):
        raise InputError(f"There is no option {unknown[0]!r}. The options are: {', '.join(known)}.")
