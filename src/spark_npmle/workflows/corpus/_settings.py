"""Which options an update takes from its corpus, and which it may not change."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from spark_npmle._errors import ConflictError, InputError
from spark_npmle._options import build, flag, given
from spark_npmle.core._options import Fitting
from spark_npmle.core.methods._table import METHOD_OPTIONS
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.steps._recipe import Modelling, Recipe
from spark_npmle.store._corpus import Version
from spark_npmle.text._options import Tokenizing


def inherited_reading(options: Mapping[str, Any], last: Version | None, kind: str) -> Reading:
    """Return the newest batch's options under the new ones, as far as they suit this `kind`.

    The encoding is never inherited: a wrong one would misread in silence.
    """
    asked = given(Reading, options)
    if last is None:
        return build(Reading, asked)
    before, was = last.batches[-1].reading, last.batches[-1].input["format"]
    now = asked.get("format", kind)
    names = ["column", "count_column"]
    if before["kind"] == kind and asked.get("format") in (None, was):
        names += ["format", "delimiter", "header", "quotes", "escape", "multiline"]
    elif {was, now} <= {"csv", "tsv"}:
        names += ["header"]
    elif now == "text" or not (before["header"] and asked.get("header", True)):
        names = []  # Columns may keep their names in another format, but not their positions.
    return build(Reading, {name: before.get(name) for name in names} | asked)


def inherited_recipe(options: Mapping[str, Any], last: Version | None, is_text: bool) -> Recipe:
    """Return the last version's recipe under the new options. `total` is the new batch's alone."""
    if last is None:
        return Recipe.of(options, is_text)
    before = Recipe.from_stored(last.settings)
    refitted = given(Modelling, {"prune": options.get("prune")})
    _refuse_changes(before.tokenizing, vars(build(Tokenizing, options)), given(Tokenizing, options))
    asked = given(Modelling, options)
    _refuse_changes(before.modelling, asked, asked.keys() - refitted.keys())

    fitting, asked = last.settings["fitting"] | {"total": None}, given(Fitting, options)
    if asked.get("method", fitting["method"]) != fitting["method"]:
        fitting |= dict.fromkeys(METHOD_OPTIONS)
    drop_unknown = options.get("drop_unknown")
    return replace(
        before,
        modelling=replace(before.modelling, **refitted),
        fitting=build(Fitting, fitting | asked),
        drop_unknown=before.drop_unknown if drop_unknown is None else drop_unknown,
    )


def _refuse_changes(fixed: Any, asked: Mapping[str, Any], names: Iterable[str]) -> None:
    for name in sorted(names):
        if asked[name] != getattr(fixed, name):
            raise InputError(
                f"This corpus was created with {_as_flags(name, getattr(fixed, name))}, so it "
                f"cannot take {_as_flags(name, asked[name])}. Leave the flag out, or start a new "
                "corpus."
            )


def _as_flags(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    if isinstance(value, tuple | list):
        return " ".join(f"{flag(name)} {each!r}" for each in value) or f"no {flag(name)}"
    return f"no {flag(name)}" if value is None else f"{flag(name)} {value}"


def changed_fitting(planned: Version, last: Version) -> list[str]:
    """Return the flags that would fit the same batches differently."""
    now, before = (
        each.settings["fitting"] | {"prune": each.settings.get("modelling", {}).get("prune", [])}
        for each in (planned, last)
    )
    names = (name for name in now if name != "total" and now[name] is not None)
    return [_as_flags(name, now[name]) for name in names if now[name] != before.get(name)]


def check_same_counting(counted: Recipe, vocabulary: str | None, last: Version | None) -> None:
    """Refuse a batch if another first update created the corpus differently while it counted."""
    if last is None:
        return
    fixed = Recipe.from_stored(last.settings)
    modelling = replace(fixed.modelling, prune=counted.modelling.prune)
    theirs = fixed.tokenizing, modelling, last.settings["vocabulary"]
    if theirs != (counted.tokenizing, counted.modelling, vocabulary):
        raise ConflictError(
            "Another update has just created this corpus, with other tokenising settings, another "
            "kind of model or another vocabulary. Nothing was published. Run this one again to "
            "inherit them."
        )


def check_total(fitting: Fitting, last: Version | None) -> None:
    """Refuse a forgotten --total, which would take the unseen mass from the whole corpus."""
    if last and fitting.total is None and all(batch.total for batch in last.batches):
        raise InputError(
            "Every batch of this corpus has a --total, so this one needs its own: its number of "
            "tokens before the cut."
        )
