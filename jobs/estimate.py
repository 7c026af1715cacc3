"""spark-submit jobs/estimate.py takes the flags of `spark-npmle estimate`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("estimate")
