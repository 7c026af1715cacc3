"""Which options an update takes from its corpus, and which it may not change."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from spark_npmle._errors import ConflictError, InputError
from spark_npmle._options import build, declared, flag, given
from spark_npmle.core._options import Fitting
from spark_npmle.core.methods._table import METHOD_OPTIONS
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.kinds._recipes import (
    AnyKindsFitting,
    checked_recipe,
    modelling_of,
    new_recipe,
    stored_recipe,
)
from spark_npmle.kinds._table import kind_options
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._corpus import Version
from spark_npmle.text._options import Tokenizing


def inherited_reading(options: Mapping[str, Any], last: Version | None, kind: str) -> Reading:
    """Return an update's reading options: those given, and the last batch's that still suit.

    `kind` is the format that the new input seems to have. The delimiter and quoting carry over only
    if the format is unchanged, and the columns also if they can be found in the new one. The
    encoding and --max-bad-rows are never inherited: they could hide a misread.
    """
    asked = given(Reading, options)
    if last is None:
        return build(Reading, asked)
    before, was = last.batches[-1].reading, last.batches[-1].input["format"]
    now = asked.get("format", kind)
    names = ["column", "count_column", "wide"]
    if before["kind"] == kind and asked.get("format") in (None, was):
        names += ["format", "delimiter", "header", "quotes", "escape", "multiline"]
    elif {was, now} <= {"csv", "tsv"}:
        names += ["header"]
    elif now == "text" or not (before["header"] and asked.get("header", True)):
        names = []  # Columns may keep their names in another format, but not their positions.
    names += [] if kind == "table" else ["ignore"]
    if asked.get("wide") or asked.get("count_column"):
        names = [name for name in names if name not in ("wide", "count_column")]
    return build(Reading, {name: before.get(name) for name in names} | asked)


def inherited_recipe(options: Mapping[str, Any], last: Version | None, is_text: bool) -> Recipe:
    """Return an update's settings for its model: the options given, and the corpus's for the rest.

    A change to how symbols are counted raises InputError. `total` is never inherited, nor are the
    old method's options if --method changes. `is_text`, whether the input is plain text, sets the
    defaults of a new corpus.
    """
    if last is None:
        return new_recipe(options, is_text)
    before = stored_recipe(last.settings)
    tokenizing = vars(build(Tokenizing, options))
    _refuse_changes(vars(before.tokenizing), tokenizing, given(Tokenizing, options))
    if options.get("subwords") not in (None, before.tokenizing.subwords):
        created = "another" if before.tokenizing.subwords else "no"
        raise InputError(
            f"This corpus was created with {created} --tokenizer-file. Leave the flag out, or "
            "start a new corpus."
        )
    modelling = {k: v for group in kind_options() for k, v in given(group, options).items()}
    _refuse_changes(before.modelling, modelling, modelling.keys() - _refitting_options())
    fitting, asked = last.settings["fitting"] | {"total": None}, given(AnyKindsFitting, options)
    if asked.get("method", fitting["method"]) != fitting["method"]:
        fitting |= dict.fromkeys(METHOD_OPTIONS)
    drop_unknown = options.get("drop_unknown")
    recipe = replace(
        before,
        modelling=modelling_of({**before.modelling, **modelling}),
        fitting=build(AnyKindsFitting, fitting | asked),
        drop_unknown=before.drop_unknown if drop_unknown is None else drop_unknown,
    )
    return checked_recipe(recipe)


def _refitting_options() -> list[str]:
    """Return the names of the model options, such as `prune`, that an update may change.

    They affect only how the model is fitted, so the stored counts stay valid.
    """
    return [name for group in kind_options() for name, spec in declared(group) if spec.refits]


def _refuse_changes(
    fixed: Mapping[str, Any], asked: Mapping[str, Any], names: Iterable[str]
) -> None:
    """Raise an InputError if a named option is `asked` to differ from the corpus's `fixed` one."""
    for name in sorted(names):
        if asked[name] != fixed[name]:
            raise InputError(
                f"This corpus was created with {_as_flags(name, fixed[name])}, so it "
                f"cannot take {_as_flags(name, asked[name])}. Leave the flag out, or start a new "
                "corpus."
            )


def _as_flags(name: str, value: Any) -> str:
    """Return an option and its value as typed, such as `--ngram 2` or `--no-lowercase`."""
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    if isinstance(value, tuple | list):
        return " ".join(f"{flag(name)} {each!r}" for each in value) or f"no {flag(name)}"
    return f"no {flag(name)}" if value is None else f"{flag(name)} {value}"


def changed_fitting(planned: Version, last: Version) -> list[str]:
    """Return the fitting flags, with values, in which the planned version differs from the last."""
    now, before = (
        each.settings["fitting"]
        | {name: stored_recipe(each.settings).modelling[name] for name in _refitting_options()}
        for each in (planned, last)
    )
    names = (name for name in now if name != "total" and now[name] is not None)
    usual = vars(Fitting()) | before
    flags = [_as_flags(name, now[name]) for name in names if now[name] != usual.get(name)]
    is_new_sample = planned.settings.get("calibrate_on") != last.settings.get("calibrate_on")
    return [*flags, "--calibrate-on"] if is_new_sample else flags


def check_same_counting(counted: Recipe, vocabulary: str | None, last: Version | None) -> None:
    """Raise a ConflictError if the batch was counted with other settings than the corpus has.

    That happens if another first update created the corpus meanwhile. `vocabulary` is the hash of
    the batch's vocabulary.
    """
    if last is None:
        return
    fixed = stored_recipe(last.settings)
    modelling = {**fixed.modelling, **{k: counted.modelling[k] for k in _refitting_options()}}
    theirs = fixed.tokenizing, modelling, last.settings["vocabulary"]
    if theirs != (counted.tokenizing, counted.modelling, vocabulary):
        raise ConflictError(
            "Another update has just created this corpus, with other tokenising settings, another "
            "kind of model or another vocabulary. Nothing was published. Run this one again to "
            "inherit them."
        )


def check_total(fitting: Fitting, last: Version | None) -> None:
    """Raise InputError for a batch without --total, if all the corpus's batches have one.

    --total is a batch's number of tokens before its rare symbols were omitted. The unseen mass is
    known only while every batch has it.
    """
    if last and fitting.total is None and all(batch.total for batch in last.batches):
        raise InputError(
            "Every batch of this corpus has a --total, so this one needs its own: its number of "
            "tokens before the cut."
        )
