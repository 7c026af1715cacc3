import os
import signal
import sys
import threading
import time

import pytest

from spark_npmle import ConflictError, InputError
from spark_npmle.kinds._table import model_output
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import locate
from spark_npmle.store._outputs import staged

from support import run, write


def build(output, content, overwrite=True):
    with staged(locate(output), model_output(), overwrite) as stage:
        (stage.result / "model.json").write(content)


def test_an_old_result_is_replaced_only_with_the_flag(tmp_path):
    build(tmp_path / "out", b"old")
    with pytest.raises(InputError, match="--overwrite"):
        build(tmp_path / "out", b"new", overwrite=False)
    build(tmp_path / "out", b"new")
    assert (tmp_path / "out" / "model.json").read_bytes() == b"new"
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize(
    "names", [["notes.txt"], ["model.json", "notes.txt"], ["model.json", "model.json.bak"]]
)
def test_a_directory_with_anything_else_in_it_is_never_replaced(tmp_path, names):
    for name in names:
        write(tmp_path / "out" / name, "mine")
    with pytest.raises(InputError, match="not just a model"):
        build(tmp_path / "out", b"new")
    assert sorted(os.listdir(tmp_path / "out")) == names


def test_after_a_kill_between_the_renames_the_next_run_restores_the_old_result(tmp_path):
    build(tmp_path / "out", b"old")
    script = """
import os, sys
from spark_npmle.storage._location import Location
from spark_npmle.storage._table import locate
from spark_npmle.kinds._table import model_output
from spark_npmle.store._outputs import staged
rename = Location.rename
Location.rename = lambda self, target: (rename(self, target), os._exit(9))
with staged(locate(sys.argv[1]), model_output(), True) as stage:
    (stage.result / "model.json").write(b"new")
"""
    assert run(sys.executable, "-c", script, tmp_path / "out").returncode == 9
    with pytest.raises(InputError, match="--overwrite"):
        build(tmp_path / "out", b"newer", overwrite=False)
    assert (tmp_path / "out" / "model.json").read_bytes() == b"old"
    assert os.listdir(tmp_path) == ["out"]


def test_a_result_that_appears_at_the_last_moment_is_not_overwritten(tmp_path, monkeypatch):
    rename = Location.rename

    def overtaken(self, target):
        write(tmp_path / "out" / "model.json", "theirs")
        rename(self, target)

    monkeypatch.setattr(Location, "rename", overtaken)
    with pytest.raises(ConflictError):
        build(tmp_path / "out", b"ours")
    assert (tmp_path / "out" / "model.json").read_text() == "theirs"


def test_an_interrupt_waits_until_the_result_is_in_place(tmp_path, monkeypatch):
    build(tmp_path / "out", b"old")
    rename = Location.rename

    def slow(self, target):
        if self.name == "out":
            time.sleep(0.05)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            time.sleep(0.05)
        rename(self, target)

    monkeypatch.setattr(Location, "rename", slow)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        build(tmp_path / "out", b"new")
    signal.signal(signal.SIGUSR1, before)
    assert (tmp_path / "out" / "model.json").read_bytes() == b"new"


def test_whatever_lies_beside_the_output_is_none_of_our_business(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    os.symlink(tmp_path / "loop", tmp_path / "loop")
    build(tmp_path / "out", b"new")
    assert sorted(os.listdir(tmp_path)) == ["loop", "out", "pipe"]
