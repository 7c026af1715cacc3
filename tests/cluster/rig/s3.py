"""S3: a MinIO server, and a new bucket for each test."""

import os
import uuid
from dataclasses import dataclass
from urllib.request import ProxyHandler, build_opener

import pytest
from pyarrow import fs

from cluster.rig import downloads
from cluster.rig.processes import HOST, Process, free_port, running

ACCESS_KEY, SECRET_KEY, REGION = "test-access-key", "test-secret-key", "us-east-1"


@dataclass(frozen=True)
class S3:
    endpoint: str
    processes: list[Process]

    @property
    def environment(self):
        """The variables that lead AWS's clients here, and to no other source of keys."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_REGION": REGION,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }

    @property
    def spark_settings(self):
        """The properties that lead `s3a://` here. The session also needs `s3a_jars`."""
        settings = {
            "endpoint": self.endpoint,
            "endpoint.region": REGION,
            "path.style.access": "true",
            "connection.ssl.enabled": "false",
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "access.key": ACCESS_KEY,
            "secret.key": SECRET_KEY,
        }
        return {f"spark.hadoop.fs.s3a.{key}": value for key, value in settings.items()}

    def client(self):
        """Return Arrow's client, in which a path is `bucket/key`."""
        return fs.S3FileSystem(
            endpoint_override=self.endpoint,
            access_key=ACCESS_KEY,
            secret_key=SECRET_KEY,
            region=REGION,
            allow_bucket_creation=True,
        )


@dataclass(frozen=True)
class Bucket:
    """A bucket, which tests fill and inspect without the product's help."""

    name: str
    client: fs.S3FileSystem

    def uri(self, scheme):
        return f"{scheme}://{self.name}"

    def write(self, key, content):
        with self.client.open_output_stream(f"{self.name}/{key}", compression=None) as stream:
            stream.write(content)

    def read(self, key):
        with self.client.open_input_stream(f"{self.name}/{key}", compression=None) as stream:
            return stream.read()

    def files(self):
        """Return the keys of all the objects."""
        found = self.client.get_file_info(fs.FileSelector(self.name, recursive=True))
        return sorted(each.path.partition("/")[2] for each in found if each.is_file)


def is_ready(endpoint):
    try:
        with build_opener(ProxyHandler({})).open(f"{endpoint}/minio/health/cluster", timeout=5):
            return True
    except OSError:
        return False


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """The server. From its start, this process and its children have its AWS_* variables."""
    address = f"{HOST}:{free_port()}"
    with (
        running(
            tmp_path_factory.mktemp("s3"),
            *(downloads.minio(), "server", "--address", address, "--certs-dir", "certs", "data"),
            MINIO_ROOT_USER=ACCESS_KEY,
            MINIO_ROOT_PASSWORD=SECRET_KEY,
            MINIO_BROWSER="off",
            MINIO_UPDATE="off",
            MINIO_CALLHOME_ENABLE="off",
        ) as process,
        pytest.MonkeyPatch.context() as patch,
    ):
        server = S3(f"http://{address}", [process])
        process.wait_until(lambda: is_ready(server.endpoint))
        for name, value in server.environment.items():
            patch.setenv(name, value)
        yield server


@pytest.fixture
def bucket(s3):
    """A new, empty bucket."""
    made = Bucket(f"test-{uuid.uuid4().hex[:12]}", s3.client())
    made.client.create_dir(made.name)
    return made


@pytest.fixture(scope="session")
def s3a_jars():
    """The paths of the jars that Spark needs for `s3a://`."""
    return downloads.jars("s3a")
