"""The options of a fit, and the checks that they suit each other and the profile."""

from dataclasses import dataclass

from spark_npmle._errors import InputError, warn
from spark_npmle._options import flag, option
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.core._rule import Sample
from spark_npmle.core.methods._pretrained import SCALINGS
from spark_npmle.core.methods._table import METHOD_OPTIONS, METHODS

# A smallest count that this many symbols have, and about as many as any, is the edge of a cut.
_CROWD = 10


@dataclass(frozen=True)
class Fitting:
    """Fitting"""

    method: str = option("npmle", str, "the estimator (default: npmle)", choices=METHODS)
    alphabet_size: int | None = option(
        None, int, "the number of symbols that exist, seen or not", metavar="K", minimum=1
    )
    open_alphabet: bool = option(
        False, bool, "ignore rows with a count of zero: more symbols exist than the table lists"
    )
    min_count: int = option(
        1, int, "the input is a table that omits symbols rarer than this", metavar="M", minimum=1
    )
    total: int | None = option(
        None, int, "with --min-count: the tokens before the cut", metavar="N", minimum=1
    )
    tau: float | None = option(
        None, float, "closed alphabet: weight added to each unseen symbol (default: 1/K)", minimum=0
    )
    threshold: int | None = option(
        None,
        int,
        "conditional, modified-good-turing: counts above this get their frequency",
        metavar="Y",
        minimum=0,
    )
    constant: float | None = option(
        None, float, "add-constant: what is added to each count", metavar="C", minimum=0
    )
    prior: Prior | str | None = option(
        None, str, "pretrained: the model or corpus to take it from", metavar="DIR", also=(Prior,)
    )
    scaling: str | None = option(
        None,
        str,
        "pretrained: what its atoms are scaled by (default: mean-count)",
        choices=SCALINGS,
    )

    def __post_init__(self) -> None:
        """Refuse options that do not suit the method, or each other."""
        method = METHODS[self.method]
        for name in METHOD_OPTIONS:
            applies = method.bayes if name == "tau" else name in method.takes
            if getattr(self, name) is not None and not applies:
                raise InputError(f"{flag(name)} does not apply to --method {self.method}.")
            if getattr(self, name) is None and name in method.needs:
                raise InputError(f"--method {self.method} needs {flag(name)}.")
        if self.open_alphabet and self.alphabet_size is not None:
            raise InputError("--open-alphabet and --alphabet-size exclude each other.")
        if self.total is not None and self.min_count == 1:
            raise InputError("--total is for a table that omits rare symbols. Add --min-count.")
        if self.min_count > 1 and self.alphabet_size is not None:
            raise InputError(
                "--min-count and --alphabet-size exclude each other: in a cut table, a symbol "
                "that is not listed need not have a count of zero."
            )
        if self.min_count > 1 and (method.needs_singletons or method.needs_alphabet):
            raise InputError(
                f"--method {self.method} needs the rare symbols, which a table with --min-count "
                "omits. Choose another, such as npmle."
            )


def sample_of(profile: Profile, fitting: Fitting) -> Sample:
    """Return the data to fit a method to: the profile, and the smallest count that it can list.

    That count is 0 if the alphabet's size is known, and the unseen symbols are then added to the
    profile. It is --min-count for a table that omits rare symbols, and otherwise 1. Raises
    InputError if there are no tokens, or if the options do not suit the profile.
    """
    if not profile.tokens:
        raise InputError("There is nothing to estimate from: no symbol has a count above zero.")
    if fitting.open_alphabet:
        profile = Profile(profile.counts[profile.counts > 0], profile.symbols[profile.counts > 0])
    if fitting.min_count > 1:
        _check_cut(profile, fitting)
    elif fitting.alphabet_size is not None or profile.counts[0] == 0:
        listed = int(profile.symbols.sum())
        size = fitting.alphabet_size or listed
        if size < listed:
            raise InputError(
                f"--alphabet-size is {size:,}, but the input has {listed:,} symbols. "
                "Raise it, or leave it out for an open alphabet."
            )
        _warn_if_cut(profile)
        whole = Profile([0, *profile.counts], [size - listed, *profile.symbols.tolist()])
        return Sample(whole, cut=0, tau=1 / size if fitting.tau is None else fitting.tau)
    else:
        _warn_if_cut(profile)
    if METHODS[fitting.method].needs_alphabet or fitting.tau is not None:
        what = "--tau" if fitting.tau is not None else f"--method {fitting.method}"
        raise InputError(
            f"{what} needs the number of symbols that exist. Give --alphabet-size or --vocabulary."
        )
    return Sample(profile, cut=fitting.min_count, tau=0.0)


def _check_cut(profile: Profile, fitting: Fitting) -> None:
    """Refuse a --min-count or a --total that the profile contradicts.

    No symbol's count may be below --min-count, and the counts may not sum to more than --total.
    Warns if the table seems to omit higher counts than --min-count says.
    """
    if rarer := int(profile.symbols[profile.counts < fitting.min_count].sum()):
        raise InputError(
            f"--min-count {fitting.min_count} says that the table omits rarer symbols, but it has "
            f"{rarer:,} of them, down to a count of {profile.counts[0]}. The flag describes a "
            "table, and does not filter one: lower it, or leave it out."
        )
    if fitting.total is not None and fitting.total < profile.tokens:
        raise InputError(
            f"--total is {fitting.total:,}, but the listed counts alone sum to {profile.tokens:,}. "
            "If a row of the table stands for all other symbols, --exclude it."
        )
    if profile.counts[0] > fitting.min_count:
        _warn_if_cut(profile)


def _warn_if_cut(profile: Profile) -> None:
    """Warn if the profile looks like that of a table whose rare symbols were left out."""
    smallest, crowd = profile.counts[0], profile.symbols[0]
    if smallest > 1 and profile.counts.size > 1 and crowd >= max(_CROWD, profile.symbols.max() / 2):
        warn(
            f"The input looks cut: no symbol has a count below {smallest}, yet {crowd:,} have just "
            f"that. If rarer symbols were omitted, give --min-count {smallest}; without it the "
            "rare symbols' probabilities come out too high. Add --total, the tokens before the "
            "cut, to leave a probability for the omitted ones."
        )
