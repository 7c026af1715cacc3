"""A small JVM for a process that has no Spark session, such as a task's, to reach Hadoop by."""

import errno
import os
import shutil
import subprocess
import zlib
from functools import cache
from typing import Any, NamedTuple

_HEAP = "512m"


class JvmSettings(NamedTuple):
    """What another JVM needs to reach the same file systems as the driver's."""

    java_home: str
    class_path: str
    # Hadoop's configuration, as Spark too sends it to its executors, and compressed.
    configuration: bytes


def jvm_settings(jvm: Any, configuration: Any) -> JvmSettings:
    """Return the settings of a running JVM, with a configuration of Hadoop's in it."""
    buffer = jvm.java.io.ByteArrayOutputStream()
    configuration.write(jvm.java.io.DataOutputStream(buffer))
    home, class_path = map(jvm.System.getProperty, ("java.home", "java.class.path"))
    return JvmSettings(home, class_path, zlib.compress(buffer.toByteArray()))


def own_jvm(settings: JvmSettings) -> tuple[Any, Any]:
    """Return a JVM that lasts as long as this process, and Hadoop's configuration in it."""
    jvm = _start_jvm(settings.java_home, settings.class_path)[0]
    configuration = jvm.org.apache.hadoop.conf.Configuration()
    content = jvm.java.io.ByteArrayInputStream(zlib.decompress(settings.configuration))
    configuration.readFields(jvm.java.io.DataInputStream(content))
    return jvm, configuration


@cache
def _start_jvm(java_home: str, class_path: str) -> tuple[Any, subprocess.Popen[str]]:
    """Start a JVM that only this process may call, and that ends when this one does."""
    from py4j.java_gateway import GatewayParameters, JavaGateway
    from pyspark import SparkFiles

    # An executor may keep Java and Spark elsewhere than the driver. Java skips what is missing.
    homes = (os.environ.get("JAVA_HOME", ""), java_home)
    java = next(filter(None, (shutil.which(f"{home}/bin/java") for home in homes)), "java")
    places = [class_path, *map(os.environ.get, ("CLASSPATH", "SPARK_DIST_CLASSPATH"))]
    places.append(os.environ.get("SPARK_HOME") and os.path.expandvars("$SPARK_HOME/jars/*"))
    if SparkFiles._is_running_on_worker:  # Spark puts the jars of --jars and --packages there.
        places.append(f"{SparkFiles.getRootDirectory()}/*")
    command = [
        java,
        f"-Xmx{_HEAP}",
        "-XX:+UseSerialGC",
        "-cp",
        os.pathsep.join(filter(None, places)),
    ]
    command += ["py4j.GatewayServer", "--die-on-broken-pipe", "--enable-auth", "0"]
    user = {"HADOOP_USER_NAME": os.environ["SPARK_USER"]} if "SPARK_USER" in os.environ else {}
    process = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=user | dict(os.environ),
    )
    assert process.stdout is not None
    port, token = process.stdout.readline().strip(), process.stdout.readline().strip()
    if not port.isdigit():
        raise OSError(errno.EIO, "Could not start Java to read a large remote file", java)
    parameters = GatewayParameters(port=int(port), auth_token=token)
    return JavaGateway(gateway_parameters=parameters).jvm, process
