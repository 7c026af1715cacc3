"""An Estimator and a Model for `pyspark.ml` Pipelines."""

from spark_npmle.ml._stages import NpmleEstimator, NpmleModel

# A saved Pipeline names its stages by module, so that name must be the public one.
NpmleEstimator.__module__ = NpmleModel.__module__ = __name__

__all__ = ["NpmleEstimator", "NpmleModel"]
