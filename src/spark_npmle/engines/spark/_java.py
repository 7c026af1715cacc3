"""Checking for a Java that this Spark can run on, before Spark fails in its own words."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pyspark

from spark_npmle._errors import InputError

CURE = "install Java 17 (apt install openjdk-17-jre-headless, or brew install openjdk@17)"


def check_java() -> int:
    """Return the major version of the Java that Spark will use; refuse a missing or unfit one."""
    home = os.environ.get("JAVA_HOME")
    program = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    if program is None:
        cause = f"JAVA_HOME is {home}, which has no bin/java" if home else "Java was not found"
        raise InputError(f"{cause}: {CURE} and point JAVA_HOME at it.")
    version = _java_version(Path(program))
    lowest, highest = _supported_javas(pyspark.__version__)
    if version is None or not lowest <= version <= highest:
        raise InputError(
            f"Spark {pyspark.__version__} needs Java {lowest} to {highest}, but {program} is "
            f"{f'Java {version}' if version else 'not a working Java'}: {CURE} and point "
            "JAVA_HOME at it."
        )
    return version


def _supported_javas(spark_version: str) -> tuple[int, int]:
    """Return the lowest and highest major version of Java that this Spark version runs on."""
    release = tuple(int(part) for part in spark_version.split(".")[:2])
    if release < (4, 0):
        return 8, 17
    return 17, 21 if release < (4, 2) else 25


def _java_version(program: Path) -> int | None:
    """Return the major version of a `java` program, or None if it does not tell."""
    release = program.resolve().parent.parent / "release"
    if release.is_file():
        text = release.read_text(errors="replace")
    else:
        asked = subprocess.run([program, "-version"], capture_output=True, text=True, check=False)
        text = asked.stderr + asked.stdout
    found = re.search(r'(?:JAVA_VERSION=|version )"(?:1\.)?(\d+)', text)
    return int(found[1]) if found else None
