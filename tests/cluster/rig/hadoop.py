"""Starting the daemons of HDFS or YARN, by Hadoop.java."""

import os
from contextlib import contextmanager
from pathlib import Path
from xml.sax.saxutils import escape

from cluster.rig import downloads
from cluster.rig.processes import QUICK_JVM_FLAGS, running
from support import write

# Whoever starts the NameNode is HDFS's superuser. The tests act as someone else.
SUPERUSER = "hdfs"

LOGGING = """
log4j.rootLogger=INFO,console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.layout=org.apache.log4j.PatternLayout
log4j.appender.console.layout.ConversionPattern=%d %p %c{1}: %m%n
"""


def write_site(path, settings):
    """Write settings as one of Hadoop's files of configuration, such as core-site.xml."""
    properties = "".join(
        f"<property><name>{name}</name><value>{escape(str(value))}</value></property>\n"
        for name, value in settings.items()
    )
    write(path, f"<configuration>\n{properties}</configuration>\n")


@contextmanager
def daemons(directory, *arguments, **variables):
    """Run Hadoop.java during the block, with the configuration in `directory/conf`."""
    class_path = [str(directory / "conf"), *downloads.jars("hadoop")]
    logging = write(directory / "log4j.properties", LOGGING)
    with running(
        directory,
        *("java", "-Xmx512m", *QUICK_JVM_FLAGS.split(), "-cp", os.pathsep.join(class_path)),
        "--add-opens=java.base/java.lang=ALL-UNNAMED",  # For Guice, in YARN's web pages.
        f"-Djava.io.tmpdir={directory}",
        f"-Dlog4j.configuration={logging.as_uri()}",
        *(Path(__file__).with_name("Hadoop.java"), *arguments),
        HADOOP_USER_NAME=SUPERUSER,
        **variables,
    ) as process:
        process.wait_for_line("(?m)^READY$")
        yield process
