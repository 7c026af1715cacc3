"""spark-submit jobs/retract.py takes the flags of `spark-npmle retract`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("retract")
