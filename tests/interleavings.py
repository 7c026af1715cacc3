"""Trying every order in which some programs' requests can reach an object store.

A program is run again from its start for each new list of answers, up to its next request. So a
state is just the store's objects and each program's answers, and equal states are tried once.
A program may send ("forget", key) where its future depends on that key alone, and not on the
answers so far. That makes many more states equal.
"""

import errno
import io
from functools import cache

from spark_npmle import ConflictError, InputError
from spark_npmle.storage._location import Location
from spark_npmle.storage._storage import Status, Storage
from spark_npmle.store._corpus import Corpus


class Waiting(BaseException):
    """Stops a program at a request that has no answer yet."""


def serve(objects, request):
    """Answer one request as S3 does, changing the dictionary of objects."""
    verb, path, content = request
    if verb == "list":
        below = (key.removeprefix(f"{path}/") for key in objects if key.startswith(f"{path}/"))
        return tuple(sorted({"".join(key.partition("/")[:2]) for key in below}))
    if verb == "list all":
        return tuple(sorted(key for key in objects if f"{key}/".startswith(f"{path}/")))
    before = objects.get(path)
    if verb == "put" or (verb == "put if absent" and before is None):
        objects[path] = content
    elif verb == "delete":
        objects.pop(path, None)
    return {"get": before, "head": before is not None, "put if absent": before is None}.get(verb)


class Requests(Storage):
    """An object store whose requests all go to one function."""

    has_conditional_put = True

    def __init__(self, send):
        self.send = lambda verb, path, content=None: send((verb, path, content))

    def status(self, path):
        is_corpus = path == "/corpus"  # No other directory is asked about.
        return Status("", is_corpus, 0, 0.0) if is_corpus or self.send("head", path) else None

    def children(self, path):
        names = self.send("list", path)
        return [Status(name.rstrip("/"), name.endswith("/"), 0, 0.0) for name in names]

    def open(self, path):
        if (content := self.send("get", path)) is None:
            raise FileNotFoundError(errno.ENOENT, "No such key", path)
        return io.BytesIO(content)

    def write(self, path, chunks):
        self.send("put", path, b"".join(chunks))

    def put_if_absent(self, path, content):
        if not self.send("put if absent", path, content):
            raise FileExistsError(errno.EEXIST, "Precondition failed", path)

    def delete(self, path):
        is_file = path.endswith(".json") or "=" in path or "_oldest" in path
        for key in [path] if is_file else self.send("list all", path):
            self.send("delete", key)

    def lets_writers_race(self, probe):
        return True


def corpus_on(send):
    return Corpus(Location("s3://bucket", "/corpus", Requests(send)))


def corpus_of(objects):
    """A corpus whose requests are served at once."""
    return corpus_on(lambda request: serve(objects, request))


def stepwise(program):
    """Return a function from the answers so far to the next request, or the program's end."""

    @cache
    def next_request(answers):
        left, asked = list(reversed(answers)), []

        def send(request):
            if left:
                return left.pop()
            asked.append(request)
            raise Waiting

        try:
            program(corpus_on(send))
        except Waiting:
            return asked[0]
        except (ConflictError, InputError, FileNotFoundError):
            return "failed"
        return "done"

    return next_request


def every_state(start, programs, at_once=(), joins=lambda request: False):
    """Yield the objects, and each program's ending or None, in every state that can be reached.

    The functions `at_once` run in turn too, each with no other request between its own, and how
    many have run is yielded last. A request that `joins` follows its program's last at once.
    """
    steps, histories, numbers = [stepwise(program) for program in programs], [()], {(): 0}
    stores, first_to_reach = {}, {}

    def frozen(objects):
        return stores.setdefault(found := frozenset(objects.items()), found)

    @cache
    def advance(index, history, stored):
        """Return a program's next history, as its number or its ending, and the objects then."""
        objects, answers = dict(stored), histories[history]
        while True:
            request = steps[index](answers)
            if request[0] == "forget":
                answers = first_to_reach.setdefault((index, request), answers)
            answers = (*answers, serve(objects, request))
            if isinstance(following := steps[index](answers), str):
                return following, frozen(objects)
            if following[0] != "forget" and not joins(following):
                break
        if answers not in numbers:
            numbers[answers] = len(histories)
            histories.append(answers)
        return numbers[answers], frozen(objects)

    @cache
    def run_whole(index, stored):
        at_once[index](corpus_of(objects := dict(stored)))
        return frozen(objects)

    first = (frozen(start), (0,) * len(steps), 0)
    seen, pending = {first}, [first]
    while pending:
        stored, progress, ran = pending.pop()
        yield stored, tuple(each if isinstance(each, str) else None for each in progress), ran
        following = [(run_whole(ran, stored), progress, ran + 1)] if ran < len(at_once) else []
        for index, history in enumerate(progress):
            if not isinstance(history, str):
                later, after = advance(index, history, stored)
                following.append((after, (*progress[:index], later, *progress[index + 1 :]), ran))
        pending += [state for state in following if state not in seen]
        seen.update(following)
