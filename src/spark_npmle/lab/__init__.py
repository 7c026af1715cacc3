"""The paper's distributions, oracles and reference algorithms, for experiments. No Spark."""

from spark_npmle.lab._distributions import consecutive, distribution, sample
from spark_npmle.lab._frank_wolfe import frank_wolfe
from spark_npmle.lab._oracles import kl, natural_oracle, separable_oracle
from spark_npmle.lab._permutations import permutation_oracle, pml, pml_estimator

__all__ = [
    "consecutive",
    "distribution",
    "frank_wolfe",
    "kl",
    "natural_oracle",
    "permutation_oracle",
    "pml",
    "pml_estimator",
    "sample",
    "separable_oracle",
]
