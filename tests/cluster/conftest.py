"""Tests on real servers, which `./dev test-cluster` runs. `rig/` has a file for each server.

A server starts when a test first asks for it, and stops when the run ends.
"""

import os
import shutil
import signal

import pytest

from cluster.rig.catalogs import delta, iceberg  # noqa: F401
from cluster.rig.connect import connect  # noqa: F401
from cluster.rig.downloads import NEEDED_FOR
from cluster.rig.hdfs import hdfs, hdfs_directory  # noqa: F401
from cluster.rig.nodes import node_environment  # noqa: F401
from cluster.rig.proxy import proxy  # noqa: F401
from cluster.rig.s3 import bucket, s3, s3a_jars  # noqa: F401
from cluster.rig.session import spark  # noqa: F401
from cluster.rig.standalone import standalone  # noqa: F401
from cluster.rig.yarn import yarn  # noqa: F401


def pytest_configure():
    # A run that is terminated stops its servers, as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The user's own account must be out of every client's reach.
    for name in [name for name in os.environ if name.startswith(("AWS_", "MINIO_"))]:
        del os.environ[name]
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Turn each skip into a failure, if SPARK_NPMLE_REQUIRE_SERVERS is set."""
    report = yield
    required = os.environ.get("SPARK_NPMLE_REQUIRE_SERVERS")
    if required and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"The cluster's tests may not be skipped here. {report.longrepr[2]}"
    return report


def pytest_terminal_summary(terminalreporter):
    for tool, purpose in NEEDED_FOR.items():
        if not shutil.which(tool):
            terminalreporter.write_sep("!", f"{tool} is not installed", yellow=True)
            terminalreporter.write_line(f"NOT tested: {purpose}.")
