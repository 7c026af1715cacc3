"""HDFS with permissions on, and an ordinary user who owns only a home directory."""

import json
import uuid
from dataclasses import dataclass
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from cluster.rig.hadoop import daemons, write_site
from cluster.rig.processes import HOST, Process, free_port

USER = "analyst"
HOME = f"/user/{USER}"


@dataclass(frozen=True)
class Hdfs:
    uri: str
    web_address: str
    conf_directory: Path
    processes: list[Process]

    @property
    def environment(self):
        """The variables that make this a client's default file system, and USER its user."""
        return {"HADOOP_CONF_DIR": self.conf_directory, "HADOOP_USER_NAME": USER, "USER": USER}

    def call(self, method, path, operation, content=None):
        """Do an operation of WebHDFS as USER, and return the reply's body."""
        query = f"op={operation}&user.name={USER}"
        url = f"http://{self.web_address}/webhdfs/v1{quote(path)}?{query}"
        opener = build_opener(ProxyHandler({}))
        try:
            reply = opener.open(Request(url, method=method))
        except HTTPError as error:
            if error.code != 307:  # The NameNode sends a writer on to the DataNode.
                raise
            reply = opener.open(Request(error.headers["Location"], content, method=method))
        with reply:
            return reply.read()


@dataclass(frozen=True)
class HdfsDirectory:
    """A directory, which tests fill and inspect without the product's help."""

    hdfs: Hdfs
    path: str

    def uri(self, scheme="hdfs"):
        return self.hdfs.uri.replace("hdfs", scheme, 1) + self.path

    def write(self, name, content):
        self.hdfs.call("PUT", f"{self.path}/{name}", "CREATE&overwrite=true", content)

    def read(self, name):
        return self.hdfs.call("GET", f"{self.path}/{name}", "OPEN")

    def files(self, under=""):
        """Return the relative paths of all the files, at any depth."""
        listing = json.loads(self.hdfs.call("GET", f"{self.path}/{under}", "LISTSTATUS"))
        found = []
        for entry in listing["FileStatuses"]["FileStatus"]:
            name = under + entry["pathSuffix"]
            found += [name] if entry["type"] == "FILE" else self.files(f"{name}/")
        return sorted(found)


@pytest.fixture(scope="session")
def hdfs(tmp_path_factory):
    """A NameNode and a DataNode. From their start, any JVM that the tests launch acts as USER."""
    directory = tmp_path_factory.mktemp("hdfs")
    uri, web_address = f"hdfs://{HOST}:{free_port()}", f"{HOST}:{free_port()}"
    conf = directory / "conf"
    write_site(conf / "core-site.xml", {"fs.defaultFS": uri, "hadoop.tmp.dir": directory / "data"})
    settings = {
        "dfs.permissions.enabled": "true",
        "dfs.replication": 1,
        "dfs.namenode.http-address": web_address,
        "dfs.datanode.hostname": HOST,
        "dfs.datanode.address": f"{HOST}:0",
        "dfs.datanode.ipc.address": f"{HOST}:0",
        "dfs.datanode.http.address": f"{HOST}:0",
    }
    write_site(conf / "hdfs-site.xml", settings)
    with daemons(directory, "hdfs", USER) as process, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HADOOP_USER_NAME", USER)
        yield Hdfs(uri, web_address, conf, [process])


@pytest.fixture
def hdfs_directory(hdfs):
    """A new, empty directory in the user's home."""
    made = HdfsDirectory(hdfs, f"{HOME}/test-{uuid.uuid4().hex[:12]}")
    hdfs.call("PUT", made.path, "MKDIRS")
    return made
