"""From a command line, and the config file that it may name, to a command's arguments."""

import argparse
import difflib
import tomllib
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from itertools import groupby
from pathlib import Path
from typing import Any, NoReturn

from spark_npmle._errors import InputError
from spark_npmle._options import Option, declared, flag
from spark_npmle._version import __version__
from spark_npmle.cli._commands import COMMANDS, Command
from spark_npmle.engines._launcher import Running

_JSON = {"json": Option(bool, "print the result as JSON")}


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises an InputError where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        """Raise argparse's complaint as an InputError that points to --help."""
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


class _StoreOnce(argparse.Action):
    """Stores a flag's one value, and refuses a second, which would silently replace it."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        """Store the value, unless the flag has been given before."""
        if getattr(namespace, self.dest) is not None:
            raise InputError(f"{option_string} is given twice, but takes one value.")
        setattr(namespace, self.dest, values)


def parse(argv: Sequence[str]) -> tuple[Command, dict[str, Any]]:
    """Return the command that a command line names, and its checked arguments by name.

    Values from a --config file are included, unless the command line gives them too.
    """
    top, parsers = _parsers()
    if not argv or argv[0] not in COMMANDS:
        top.parse_args(argv)  # Prints the help or the version, or complains.
    name, command = argv[0], COMMANDS[argv[0]]
    typed = vars(parsers[name].parse_intermixed_args(argv[1:]))
    typed = {key: value for key, value in typed.items() if value not in (None, [])}
    options = _options_of(command)
    values = _read_config(typed.pop("config"), options) if "config" in typed else {}
    values |= typed
    if "table" in values:
        values.setdefault("inputs", ())
    for key, spec in (command.positional | command.required).items():
        if key not in values:
            missing = spec.metavar if key in command.positional else flag(key)
            raise InputError(f"{name} needs {missing}, as in: spark-npmle {command.example}")
    return command, {key: options[key].checked(key, value) for key, value in values.items()}


def _options_of(command: Command) -> dict[str, Option]:
    """Return every argument and flag that a command takes, by name."""
    grouped = {name: spec for group in (*command.groups, Running) for name, spec in declared(group)}
    return command.positional | command.required | command.optional | grouped | _JSON


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """Return the top-level argument parser, and each command's parser by its name."""
    top = _Parser(
        prog="spark-npmle",
        description="A probability for every symbol in a massive log, seen or not.",
        epilog="example:\n  spark-npmle " + COMMANDS["estimate"].example,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"spark-npmle {__version__}")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parsers = {}
    for name, command in COMMANDS.items():
        words = [f"{s.metavar}{'...' if s.repeated else ''}" for s in command.positional.values()]
        words += [f"{flag(key)} {spec.metavar}" for key, spec in command.required.items()]
        parser = parsers[name] = subparsers.add_parser(
            name,
            prog=f"spark-npmle {name}",
            usage=f"%(prog)s {' '.join(words)} [options]",
            help=command.help,
            description=command.help[0].upper() + command.help[1:] + ".",
            epilog="example:\n  spark-npmle " + command.example,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for key, spec in command.positional.items():  # A config file may give these too.
            nargs = "*" if spec.repeated else "?"
            parser.add_argument(key, nargs=nargs, metavar=spec.metavar, help=spec.help)
        options, first = _options_of(command), [*command.required, *command.common]
        for key in first:
            _add_flag(parser, key, options[key])
        section = parser.add_argument_group("more options") if command.common else parser
        for key, spec in (command.optional | _JSON).items():
            if key not in first:
                _add_flag(section, key, spec)
        _add_flag(section, "config", Option(str, "any flag; the command line wins", "FILE.toml"))
        for title, groups in groupby((*command.groups, Running), lambda group: group.__doc__):
            section = parser.add_argument_group(str(title).lower())
            for key, spec in (each for group in groups for each in declared(group)):
                if key not in first:
                    _add_flag(section, key, spec)
    return top, parsers


def _add_flag(parser: Any, name: str, spec: Option) -> None:
    """Add an option's flag to an argparse parser or argument group."""
    if spec.kind is bool:
        parser.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=spec.help)
        return
    choices = f"; one of: {', '.join(spec.choices)}" if spec.choices else ""
    parser.add_argument(
        flag(name),
        type=whole_number if spec.kind is int else spec.kind,
        action="extend" if spec.several else "append" if spec.repeated else _StoreOnce,
        nargs="+" if spec.several else None,
        metavar=spec.metavar or name.upper(),
        help=(spec.help + choices).replace("%", "%%"),
    )


def whole_number(text: str) -> int:
    """Parse a flag's text as an integer, which may also be written as 1e10 or 1_000."""
    try:
        value = Decimal(text)
        if value.is_finite() and abs(value) < 10**30 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _read_config(path: str, options: dict[str, Option]) -> dict[str, Any]:
    """Return the values in a TOML file by option name, refusing keys that are not `options`."""
    try:
        table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read --config {path}: {error}") from error
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name.removeprefix("no_") in values:
            raise InputError(f"{path} sets {flag(name)} twice, in two spellings.")
        negated = name.removeprefix("no_")
        if negated != name and negated in options and isinstance(value, bool):
            values[negated] = not value
        elif name not in options:
            close = difflib.get_close_matches(name, options, n=1)
            hint = f" Did you mean {flag(close[0])[2:]}?" if close else ""
            raise InputError(f"{path} sets {key}, which is not a flag of this command.{hint}")
        else:
            values[name] = value
    return values
