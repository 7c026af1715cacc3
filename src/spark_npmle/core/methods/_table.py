"""The table of methods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from spark_npmle.core._rule import Rule
from spark_npmle.core.methods import _classical as classical
from spark_npmle.core.methods._npmle import conditional, npmle
from spark_npmle.core.methods._pretrained import pretrained
from spark_npmle.core.methods._smoothed import smoothed


@dataclass(frozen=True)
class Method:
    """A method of estimation: the function that fits its rule, and what it needs."""

    rule: Callable[..., Rule]
    # The options that are passed on to `rule`, and those of them that have no default.
    takes: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    # A posterior mean: it takes tau, and its rule is positive and monotone.
    bayes: bool = False
    needs_alphabet: bool = False
    needs_singletons: bool = False


METHODS = {
    "npmle": Method(npmle, bayes=True),
    "smoothed": Method(smoothed, bayes=True),
    "conditional": Method(conditional, takes=("threshold",), bayes=True),
    "pretrained": Method(pretrained, takes=("prior", "scaling"), needs=("prior",), bayes=True),
    "empirical": Method(partial(classical.add_constant, constant=0)),
    "laplace": Method(partial(classical.add_constant, constant=1), needs_alphabet=True),
    "krichevsky-trofimov": Method(
        partial(classical.add_constant, constant=0.5), needs_alphabet=True
    ),
    "add-constant": Method(
        classical.add_constant, takes=("constant",), needs=("constant",), needs_alphabet=True
    ),
    "good-turing": Method(classical.good_turing, needs_singletons=True),
    "modified-good-turing": Method(
        classical.modified_good_turing, takes=("threshold",), needs_singletons=True
    ),
    "simple-good-turing": Method(classical.simple_good_turing, needs_singletons=True),
}

# The options that belong to some methods only.
METHOD_OPTIONS = ("tau", *sorted({name for each in METHODS.values() for name in each.takes}))
