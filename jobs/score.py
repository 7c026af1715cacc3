"""spark-submit jobs/score.py takes the flags of `spark-npmle score`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("score")
