"""The HTML report. Private: `spark_npmle.jobs.report` writes it."""
