"""spark-submit jobs/vacuum.py takes the flags of `spark-npmle vacuum`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("vacuum")
