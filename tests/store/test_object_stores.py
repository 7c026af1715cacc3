"""What object stores' locations do before any request is sent. tests/cluster has the rest."""

import os
from datetime import timedelta

import obstore
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.storage._object_store import ObjectStorage
from spark_npmle.storage._table import locate

from support import write


@pytest.fixture(autouse=True)
def _an_account_on_loopback(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("AWS_", "AZURE_"))]:
        monkeypatch.delenv(name)
    account = {"ACCESS_KEY_ID": "ambient", "SECRET_ACCESS_KEY": "x", "SESSION_TOKEN": "ambient"}
    for name, value in (account | {"ENDPOINT_URL": "http://127.0.0.1:9"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)


def test_the_address_and_keys_of_s3a_outrank_the_environment(monkeypatch):
    given = {"endpoint": "http://127.0.0.1:8", "access_key_id": "own", "secret_access_key": "y"}
    client = ObjectStorage("s3a://bucket", given)._client
    url = obstore.sign(client, "GET", "key", timedelta(minutes=1))
    assert url.startswith("http://127.0.0.1:8/bucket/key?")
    assert ("own" in url, "ambient" in url) == (True, False)
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:9")
    with pytest.raises(InputError, match="another store"):
        ObjectStorage("s3a://bucket", given).status("/key")


def test_s3_and_s3a_name_the_same_place():
    assert locate("s3://b/model/inside").is_within(locate("s3a://b/model"))
    assert not locate("s3://b/model/inside").is_within(locate("s3a://c/model"))


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        ("az://container/x", "AZURE_STORAGE_ACCOUNT_NAME"),
        ("s3:///x", "Check the bucket's name"),
        ("s3://b b/x", "Check the bucket's name"),
        ("s3://b/a\tb", "control character"),
        ("s3://b/\udce9", "Rename it"),
    ],
)
def test_a_uri_that_can_name_nothing_is_refused(uri, message):
    with pytest.raises(InputError, match=message):
        locate(uri).status()


def test_a_whole_bucket_is_refused_as_an_output_before_any_work(tmp_path):
    with pytest.raises(InputError, match="Name a directory inside it"):
        jobs.estimate(write(tmp_path / "a.txt", "a"), "s3://bucket", engine="duckdb")
