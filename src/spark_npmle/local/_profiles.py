"""`fit`: from a profile in memory to a model of counts. It needs no engine."""

from __future__ import annotations

from spark_npmle._errors import InputError
from spark_npmle._options import build
from spark_npmle.core._model import Model
from spark_npmle.core._options import Fitting
from spark_npmle.core._prior import Prior
from spark_npmle.core._profile import Profile
from spark_npmle.core.methods._table import METHODS


def fit(
    profile: Profile,
    method: str = "npmle",
    alphabet_size: int | None = None,
    min_count: int = 1,
    tau: float | None = None,
    *,
    total: int | None = None,
    threshold: int | None = None,
    constant: float | None = None,
    prior: Prior | Model | None = None,
    scaling: str | None = None,
) -> Model:
    """Estimate every symbol's probability from a profile.

    The alphabet is closed if `alphabet_size` is given or the profile has zero counts, cut if
    `min_count` is above 1, and otherwise open.

    >>> model = fit(Profile.from_counts([1, 1, 0, 0]), tau=0)
    >>> model.probability([0, 1]).round(6)
    array([0.25, 0.25])

    Args:
        profile: How many symbols have each count.
        method: The estimator, as --method names it.
        alphabet_size: The number of symbols that exist, seen or not.
        min_count: The profile omits the symbols that are rarer than this.
        tau: For a closed alphabet, the weight added to each unseen symbol. The default is 1/K.
        total: With `min_count`, the number of tokens before the rare symbols were omitted.
        threshold: For `conditional` and `modified-good-turing`: higher counts get their frequency.
        constant: For `add-constant`: what is added to each count.
        prior: For `pretrained`: the prior to use, or a model that has one.
        scaling: For `pretrained`: whether its atoms are scaled by `mean-count` or `sample-size`.

    Raises:
        InputError: The options do not suit each other or the profile.
        ConvergenceError: The solver could not bring the gap down to 1e-6.
    """
    options = dict(locals())
    if not isinstance(profile, Profile):
        raise InputError("fit takes a Profile. Make one with Profile.from_counts(counts).")
    options["prior"] = prior.prior if isinstance(prior, Model) else prior
    if prior is not None and not isinstance(options["prior"], Prior):
        raise InputError("prior must be a Prior, or a Model of a method that fits one.")
    if method not in tuple(METHODS):  # It may be another kind of model's. The kinds load slowly.
        from spark_npmle.kinds._recipes import new_recipe

        new_recipe(options, is_text=False)
    return Model(profile, build(Fitting, options))
