"""spark-submit jobs/import.py takes the flags of `spark-npmle import`."""

from spark_npmle.cli import run

if __name__ == "__main__":
    run("import")
