"""The programs and jars that the servers need, each fetched once into a cache.

The cache is `.servers` in the checkout, or the directory that SPARK_NPMLE_SERVERS names.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT, SPARK_HOME

CACHE = Path(os.environ.get("SPARK_NPMLE_SERVERS") or ROOT / ".servers").resolve()
POM = Path(__file__).with_name("pom.xml")

# What cannot be tested without each tool.
NEEDED_FOR = {
    "mvn": "HDFS, YARN, s3a://, Delta and Iceberg",
    "micromamba": "S3, and the Spark session that reaches both S3 and HDFS",
}


def require(tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed, and is needed for {NEEDED_FOR[tool]}")


def fetch(target, *command):
    """Run a command that makes `target`, unless it has succeeded before. Other runs wait for it."""
    CACHE.mkdir(parents=True, exist_ok=True)
    finished = CACHE / f"{target.name}.finished"
    with open(CACHE / f"{target.name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (finished.exists() and target.exists()):
            shutil.rmtree(target, ignore_errors=True)
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                said = (done.stdout + done.stderr)[-3000:]
                pytest.fail(f"Could not fetch {target.name}:\n{said}", pytrace=False)
            finished.touch()
    return target


def jars(profile):
    """Return the paths of the jars of one profile of pom.xml."""
    require("mvn")
    hadoop = next(SPARK_HOME.glob("jars/hadoop-client-api-*.jar")).stem.rpartition("-")[2]
    # The list holds absolute paths, so a cache that has moved needs a new one.
    key = hashlib.sha256(f"{POM.read_text()} {hadoop} {CACHE}".encode()).hexdigest()[:12]
    listing = CACHE / f"{profile}-{key}.classpath"
    fetch(
        listing,
        *("mvn", "--batch-mode", "--quiet", "--file", POM, "--activate-profiles", profile),
        f"-Dmaven.repo.local={CACHE / 'maven'}",
        f"-Dhadoop.version={hadoop}",
        f"-Dmdep.outputFile={listing}",
        "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath",
    )
    return listing.read_text().strip().split(os.pathsep)


def minio():
    """Return the path of MinIO's server."""
    require("micromamba")
    prefix = CACHE / "minio"
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", prefix]
    fetch(prefix, *create, "--override-channels", "--channel", "conda-forge", "minio-server")
    return prefix / "bin" / "minio"


def other_pyspark(version):
    """Return a directory that holds only this PySpark, to put first on PYTHONPATH."""
    target = CACHE / f"pyspark-{version}"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    return fetch(target, *install, "--target", target, f"pyspark=={version}")
