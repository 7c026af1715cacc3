"""spark-submit jobs/update.py takes the flags of `spark-npmle update`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("update")
