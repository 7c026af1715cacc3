"""A fault at each change in turn, on each kind of file system, loses nothing."""

import itertools

import pytest

from spark_npmle import InputError
from spark_npmle.kinds._table import model_output
from spark_npmle.store._corpus import Corpus, open_model
from spark_npmle.store._outputs import staged, staged_file
from spark_npmle.store._vacuum import vacuum

from standins import SYSTEMS, attempt, new_root, tree
from updating import add, ids, needed, stored

pytestmark = [
    pytest.mark.parametrize("system", SYSTEMS),
    pytest.mark.parametrize("lasting", [False, True], ids=["passing", "lasting"]),
]


def model(label):
    parts = [f"probabilities/part-{number}-{label}.parquet" for number in range(3)]
    names = [*parts, "probabilities/_SUCCESS", "rule.parquet", "model.json"]
    return dict.fromkeys(names, label.encode())


def build(root, label, overwrite=True):
    with staged(root / "out", model_output(), overwrite) as stage:
        for name, content in model(label).items():
            (stage.result / name).write(content)


def look(root):
    """The start of a next run, which is refused and so changes no model."""
    with pytest.raises(InputError, match="Add --overwrite"):
        build(root, "refused", overwrite=False)


def each_fault(system, tmp_path, lasting, prepare, action):
    """Yield a root and what was raised, after a fault at each of the action's changes."""
    for at in itertools.count():
        root = new_root(system, tmp_path)
        prepare(root)
        struck, raised = attempt(root, at, lasting, lambda root=root: action(root))
        if not struck:
            assert at >= 3
            return
        yield root, raised


def test_overwriting_leaves_the_old_model_or_the_new(system, tmp_path, lasting):
    old, new, outcomes = model("old"), model("new"), []
    for root, raised in each_fault(
        system, tmp_path, lasting, lambda root: build(root, "old"), lambda root: build(root, "new")
    ):
        found = tree(root / "out")
        assert found in (old, new) or (lasting and "model.json" not in found)
        if "model.json" not in found:
            with pytest.raises(InputError, match="put the old model back"):
                open_model(root / "out")
        look(root)
        outcomes.append(tree(root / "out"))
        assert outcomes[-1] in ((old, new) if raised else (new,))
        build(root, "next")
        assert tree(root / "out") == model("next")
    assert outcomes == [old] * outcomes.count(old) + [new] * outcomes.count(new)
    assert old in outcomes


def test_a_first_model_appears_whole_or_leaves_the_way_clear(system, tmp_path, lasting):
    for root, _ in each_fault(system, tmp_path, lasting, id, lambda root: build(root, "new")):
        if not (root / "out" / "model.json").exists():
            build(root, "new", overwrite=False)
        assert tree(root / "out") == model("new")


def test_a_fault_while_the_old_model_is_put_back_only_delays_that(system, tmp_path, lasting):
    def kill(root, at):
        build(root, "old")
        return attempt(root, at, True, lambda: build(root, "new"))[0]

    def restart(root):
        try:
            build(root, "refused", overwrite=False)
        except InputError as error:
            assert "Add --overwrite" in str(error)  # noqa: PT017

    tried = 0
    for first in itertools.count():
        if not kill(root := new_root(system, tmp_path), first):
            break
        for second in [] if (root / "out" / "model.json").exists() else itertools.count():
            kill(root := new_root(system, tmp_path), first)
            if not attempt(root, second, lasting, lambda root=root: restart(root))[0]:
                break
            look(root)
            assert tree(root / "out") == model("old")
            tried += 1
    assert tried


def test_replacing_a_file_leaves_the_old_one_or_the_new(system, tmp_path, lasting):
    def put(root, content=b"new"):
        with staged_file(root / "page.html") as draft:
            draft.write(content)

    for root, raised in each_fault(system, tmp_path, lasting, lambda root: put(root, b"old"), put):
        found = tree(root)
        if "page.html" in found or system == "disk" or not lasting:
            assert found["page.html"] in ((b"old", b"new") if raised else (b"new",))
        else:
            assert b"old" in found.values()


@pytest.mark.parametrize("before", ["", "a"], ids=["first", "later"])
def test_an_update_lands_once_and_vacuum_removes_the_rest(system, tmp_path, lasting, before):
    def prepare(root):
        for name in before:
            add(Corpus(root), name)

    for root, raised in each_fault(
        system, tmp_path, lasting, prepare, lambda root: add(Corpus(root), "b")
    ):
        corpus = Corpus(root)
        assert ids(corpus) in ([list(before), [*before, "b"]] if raised else [[*before, "b"]])
        add(corpus, "b")
        root.storage.backdate((root / "runs").path)
        vacuum(corpus, 1, -1 if system != "s3a" else 60)
        assert ids(corpus) == [*before, "b"]
        assert stored(corpus) == needed(corpus)
        assert not tree(root / "runs")


def test_a_vacuum_that_fails_leaves_every_version_whole(system, tmp_path, lasting):
    dead = "20200101T000000-00000000-1-abcdef"

    def prepare(root):
        for name in "abc":
            add(Corpus(root), name)
        for path in (f"runs/{dead}/base=1", f"runs/{dead}/entry.json", f"data/{dead}/batch/file"):
            (root / path).write(b"")
        root.storage.backdate((root / "runs").path)

    for root, _ in each_fault(
        system, tmp_path, lasting, prepare, lambda root: vacuum(Corpus(root), 1, 60)
    ):
        corpus = Corpus(root)
        assert needed(corpus) <= stored(corpus)
        assert vacuum(corpus, 1, 60)["versions_kept"] == [3]
        assert ids(corpus) == ["a", "b", "c"]
        assert stored(corpus) == needed(corpus)
        assert not tree(root / "runs")


def test_a_full_disk_is_named_as_the_cause(system, tmp_path, lasting):
    errors = [
        str(raised)
        for action in (lambda root: build(root, "new"), lambda root: add(Corpus(root), "a"))
        for _, raised in each_fault(system, tmp_path, lasting, id, action)
        if raised
    ]
    # A rename that only returns false gives no cause.
    unexplained = [each for each in errors if "No space left on device" not in each]
    assert all(system == "s3a" and "Could not rename" in each for each in unexplained)
    assert len(errors) > len(unexplained)
