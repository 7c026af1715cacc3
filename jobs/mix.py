"""spark-submit jobs/mix.py takes the flags of `spark-npmle mix`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("mix")
