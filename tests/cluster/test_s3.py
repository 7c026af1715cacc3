"""S3 from Python and through S3A: listings, odd names, refusals, and a store that fails."""

import itertools
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.storage import _object_store
from spark_npmle.storage._table import locate

from cluster.rig.s3 import SECRET_KEY
from cluster.sample import counts_in, latest_model, lines_of, text_of, word_counts
from contracts.storages import FileContract, StorageContract
from support import QUICK_JVM, run

MONDAY, TUESDAY = lines_of(1), lines_of(2)


class TestFromPython(StorageContract):
    @pytest.fixture
    def root(self, bucket):
        return locate(f"{bucket.uri('s3')}/a root")

    @pytest.fixture
    def engine(self, monkeypatch):
        """Only the embedded one, since Spark goes through S3A."""
        monkeypatch.setattr("spark_npmle.engines._launcher.Launcher._chooses_spark", False)


class TestThroughS3a(FileContract):
    @pytest.fixture
    def root(self, bucket, spark):
        return locate(f"{bucket.uri('s3a')}/a root", lambda: spark)


class TestHdfs(FileContract):
    @pytest.fixture
    def root(self, hdfs_directory, spark):
        return locate(f"{hdfs_directory.uri()}/a root", lambda: spark)


@pytest.fixture(params=["s3", "s3a"])
def route(request, bucket):
    """The bucket's URI, and the options of a job that reaches it from Python or through S3A."""
    if request.param == "s3":
        return bucket.uri("s3"), {"engine": "duckdb"}
    return bucket.uri("s3a"), {"spark": request.getfixturevalue("spark")}


def root_of(route):
    uri, options = route
    return locate(uri, (lambda: options["spark"]) if "spark" in options else None)


def test_of_eight_who_publish_at_once_one_wins(route):
    root = root_of(route)

    def wins(number):
        (root / f"mine{number}").write(str(number).encode())
        try:
            (root / f"mine{number}").publish(root / "log" / str(number // 8))
        except FileExistsError:
            return False
        return True

    assert root.storage.lets_writers_race("/probe")
    with ThreadPoolExecutor(8) as pool:
        winners = list(itertools.compress(range(80), pool.map(wins, range(80))))
    assert [int((root / "log" / str(key)).read()) for key in range(10)] == winners


def test_a_listing_of_over_a_thousand_objects_is_whole(bucket, spark):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: bucket.write(f"logs/{n}.txt", b"w%d all\n" % n), range(1100)))
    result = jobs.estimate(f"s3://{bucket.name}/logs", f"s3://{bucket.name}/m", engine="duckdb")
    assert (result["input"]["files"], result["tokens"], result["symbols_seen"]) == (
        1100,
        2200,
        1101,
    )
    assert len(locate(f"s3a://{bucket.name}/logs", lambda: spark).children()) == 1100


def test_keys_may_have_spaces_pluses_percents_and_accents(bucket, route):
    uri, options = route
    for name in ("a b", "a+b", "a%20b", "50%", "été"):
        bucket.write(f"in é+%/k={name}/{name}.csv", b"w\nx\n")
    jobs.estimate(f"{uri}/in é+%", f"{uri}/out é+%41", column="k", **options)
    assert counts_in(bucket, "out é+%41") == {"a b": 2, "a+b": 1, "50%": 1, "été": 1}


def test_what_one_route_wrote_the_other_opens_replaces_and_vacuums(bucket, spark):
    python, hadoop = bucket.uri("s3"), bucket.uri("s3a")
    bucket.write("1.txt", text_of(MONDAY))
    bucket.write("2.txt", text_of(TUESDAY))
    jobs.estimate(f"{hadoop}/1.txt", f"{hadoop}/model", spark=spark)
    assert spark_npmle.load(f"{python}/model").probabilities.num_rows == len(word_counts(MONDAY))
    jobs.estimate(f"{python}/2.txt", f"{python}/model", overwrite=True, engine="duckdb")
    assert counts_in(bucket, "model") == word_counts(TUESDAY)

    jobs.update(f"{python}/1.txt", f"{python}/corpus", "1", spark=spark)  # Spark takes s3:// too.
    jobs.update(f"{hadoop}/2.txt", f"{hadoop}/corpus", "2", engine="duckdb")
    jobs.retract(f"{hadoop}/corpus", "1", spark=spark)
    first, again = (jobs.vacuum(f"{python}/corpus", 1, engine="duckdb") for _ in range(2))
    assert (first["directories_removed"], again["directories_removed"]) == (3, 0)
    assert again["dead_runs"] == 0
    assert jobs.show(f"{hadoop}/corpus", spark=spark)["batches"] == ["2"]
    assert counts_in(bucket, latest_model(bucket, "corpus")) == word_counts(TUESDAY)


def test_a_large_file_goes_up_in_parts_or_not_at_all(bucket):
    file, content = locate(f"{bucket.uri('s3')}/large"), random.Random(0).randbytes(1 << 20)

    def failing():
        yield from [content] * 40
        raise InputError("A bad row.")

    file.write(iter([content] * 35))
    with pytest.raises(InputError, match="A bad row"):
        file.write(failing())
    assert file.read() == bucket.read("large") == content * 35


def one_line_from(*arguments, **environment):
    """Run the command, which must fail in one line and soon, with no secret in what it says."""
    process = run("timeout", 120, "spark-npmle", *arguments, **environment)
    lines = [line for line in process.stderr.splitlines() if line != "Starting Spark"]
    assert (process.returncode in (1, 2), len(lines), process.stdout) == (True, 1, ""), lines
    assert "secret-key" not in lines[0]
    return lines[0]


@pytest.mark.parametrize(
    ("uri", "environment", "said"),
    [
        ("s3://no-such-bucket/logs", {}, "The bucket s3://no-such-bucket does not exist."),
        ("s3://{}/logs", {"AWS_SECRET_ACCESS_KEY": "wrong-secret-key"}, "Access is denied. Check"),
        ("s3://{}/logs", {"AWS_ACCESS_KEY_ID": None}, "There are no keys for s3://"),
        (f"s3://name:{SECRET_KEY}@{{}}/logs", {}, "A URI has keys in it."),
    ],
)
def test_a_missing_bucket_or_wrong_keys_give_one_line(bucket, tmp_path, uri, environment, said):
    uri = uri.format(bucket.name)
    assert said in one_line_from("estimate", uri, "--output", tmp_path / "m", **environment)
    assert said in one_line_from("show", uri, **environment)


def test_a_missing_jar_gives_one_line(bucket):
    said = one_line_from("show", f"{bucket.uri('s3a')}/model", "--conf", QUICK_JVM)
    assert "lacks a jar. Add --conf spark.jars.packages=org.apache.hadoop:hadoop-aws:" in said


def test_s3a_names_a_missing_bucket_and_wrong_keys(bucket, spark, tmp_path):
    with pytest.raises(InputError, match=r"\AThe bucket s3a://no-such-bucket does not exist.\Z"):
        jobs.estimate("s3a://no-such-bucket/logs", tmp_path / "m", spark=spark)
    spark.conf.set(f"fs.s3a.bucket.{bucket.name}.secret.key", "wrong-secret-key")
    with pytest.raises(InputError, match=r"\A.*Access is denied. Check.*\Z") as refusal:
        jobs.estimate(f"{bucket.uri('s3a')}/logs", tmp_path / "m", spark=spark)
    assert "secret-key" not in str(refusal.value)


@pytest.fixture
def proxied(route, bucket, proxy, monkeypatch):
    """The route, through the proxy, with a client that waits one second for an answer."""
    monkeypatch.setenv("AWS_TIMEOUT", "1s")
    if spark := route[1].get("spark"):
        waits = {"retry.interval": "10ms", "retry.throttle.interval": "10ms"}
        for key, value in (waits | {"endpoint": proxy.endpoint}).items():
            spark.conf.set(f"fs.s3a.bucket.{bucket.name}.{key}", value)
    bucket.write("1.txt", text_of(MONDAY))
    bucket.write("2.txt", text_of(TUESDAY))
    return route


def assert_has_both_days_once(bucket):
    assert counts_in(bucket, latest_model(bucket, "corpus")) == word_counts(MONDAY + TUESDAY)
    stored = b"".join(bucket.read(key) for key in bucket.files() if key.endswith(".json"))
    assert SECRET_KEY.encode() not in stored


@pytest.mark.parametrize("fault", [500, 503, 409, "time out", "lose the reply"])
def test_a_fault_at_the_commit_loses_and_doubles_nothing(bucket, proxy, proxied, fault):
    (uri, options), struck = proxied, []

    def at_first_commit(method, path):
        if method == "PUT" and "/log/0" in path and not struck:
            struck.append(path)
            return fault
        return None

    jobs.update(f"s3://{bucket.name}/1.txt", f"s3://{bucket.name}/corpus", "1", engine="duckdb")
    proxy.fault = at_first_commit
    result = jobs.update(f"{uri}/2.txt", f"{uri}/corpus", "2", **options)
    assert (len(struck), result["version"], result["published"]) == (1, 2, True)
    assert_has_both_days_once(bucket)


@pytest.mark.parametrize("route", ["s3"], indirect=True)
def test_faults_all_along_lose_and_double_nothing(bucket, proxy, proxied):
    (uri, options), chance, struck = proxied, random.Random(0), Counter()

    def now_and_then(*_):
        fault = chance.choices([None, 500, 503, "lose the reply", "time out"], [170, 9, 9, 9, 1])[0]
        struck[fault] += 1
        return fault

    def until_it_works(job, *arguments):
        for _ in range(10):  # As a scheduler would.
            try:
                return job(*arguments, **options)
            except OSError as error:
                assert "The store" in str(error)  # noqa: PT017
        pytest.fail("It never got through")

    proxy.fault = now_and_then
    for day in "121":
        until_it_works(jobs.update, f"{uri}/{day}.txt", f"{uri}/corpus", day)
        assert until_it_works(jobs.vacuum, f"{uri}/corpus", 1)["versions_kept"]
    assert min(struck[each] for each in (500, 503, "lose the reply")) > 0
    assert_has_both_days_once(bucket)


@pytest.mark.parametrize("route", ["s3"], indirect=True)
def test_a_store_that_stays_down_is_not_taken_for_a_bad_file(proxy, proxied, monkeypatch):
    uri, options = proxied
    monkeypatch.setitem(_object_store._RETRIES, "max_retries", 1)
    proxy.fault = lambda method, path: 503 if method == "GET" and path.endswith("1.txt") else None
    with pytest.raises(ConnectionError, match="The store answers 503"):
        jobs.estimate(f"{uri}/1.txt", f"{uri}/model", **options)


def test_a_store_without_conditional_puts_draws_a_warning(bucket, monkeypatch):
    def put_anyway(storage, path, content):
        storage.write(path, [content])

    monkeypatch.setattr(_object_store.ObjectStorage, "put_if_absent", put_anyway)
    bucket.write("1.txt", text_of(MONDAY))
    uri = bucket.uri("s3")
    with pytest.warns(InputWarning, match="must take turns"):
        assert jobs.update(f"{uri}/1.txt", f"{uri}/corpus", "1", engine="duckdb")["published"]
