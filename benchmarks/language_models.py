"""Language models beside KenLM, whose `lmplz` and `query` must be on PATH.

python benchmarks/language_models.py [PART...]

speed       the default: seconds and memory on eltec/ at order 5, on the embedded engine
perplexity  both methods on the four corpora of lm/ and the Penn Treebank
million     processor time and perplexity of calibrated on a million tokens; SPARK_NPMLE_BASELINE
            may name the `src` directory of another release, which then runs beside this one
domains     calibrated on other kinds of text, with and without --calibrate-on; and mix. It adds the
            King James Bible and fortune cookies if Debian's bible-kjv and fortunes are installed
selection   Moore-Lewis selection of questions from among other lines and random strings
imports     import of three files of lmplz's: time, memory, and the difference from KenLM's scores
documents   memory of score on a gigabyte of long documents
tenfold     memory on ten varied copies of eltec/; it needs 30 GB of disk
cluster     eltec/ under spark-submit, on two executors of 2 GB, against the embedded engine
"""

import gzip
import json
import math
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import spark_npmle
from spark_npmle import jobs

from harness import COMMAND, HERE, data, measure, table

WORDS = ("--format", "text", "--tokenizer", "whitespace")
METHODS = ("kneser-ney", "calibrated")
QUICK = {"engine": "duckdb", "overwrite": True}
FORTUNES = Path("/usr/share/games/fortunes")


def ours(command, *arguments):
    return measure(*COMMAND, command, *arguments, "--json")


def estimate(text, model, method, *flags, order=5, run=ours):
    flags = ("--order", order, "--method", method, "--output", model, "--overwrite", *flags)
    return run("estimate", text, *WORDS, *flags)


def score(text, model, run=ours):
    output = model.parent / "scores"
    return run("score", text, *WORDS[:2], "--model", model, "--output", output, "--overwrite")


def lmplz(text, arpa, order=5, *flags):
    return measure(
        "lmplz", "-o", order, "-S", "2G", "-T", arpa.parent, "--text", text, "--arpa", arpa, *flags
    )


def query(text, arpa):
    return measure("sh", "-c", 'exec query -v summary "$0" < "$1"', arpa, text)


def perplexities(measured):
    """Return the perplexity of the seen tokens and that of all, from `score` or from `query`."""
    if measured.output.startswith("{"):
        return [json.loads(measured.output)[key] for key in ("perplexity_of_seen", "perplexity")]
    return [float(each) for each in re.findall(r"OOVs:\s(\S+)", measured.output)[1::-1]]


def novels():
    """Return eltec/, lower-cased, with one space between words and no empty line."""
    texts = (gzip.decompress(path.read_bytes()).decode() for path in sorted(data().glob("eltec/*")))
    lines = ((" ".join(line.split()) for line in text.lower().splitlines()) for text in texts)
    return ["".join(f"{line}\n" for line in each if line) for each in lines]


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def size_of(path):
    return f"{sum(part.stat().st_size for part in [path, *path.rglob('*')]) / 1e6:,.0f}"


def speed(work):
    text, arpa = written(work / "eltec.txt", "".join(novels())), work / "kenlm.arpa"

    def row(name, peer, *runs):
        seconds = sum(run.seconds for run in runs)
        megabytes = max(run.megabytes for run in runs)
        return name, f"{seconds:.1f}", f"{seconds / peer.seconds:.2f}", f"{megabytes:,.0f}"

    def rows():
        peer = lmplz(text, arpa)
        yield row("lmplz", peer, peer)
        plain = estimate(text, work / "model", "kneser-ney")
        yield row("kneser-ney", peer, plain)
        exported = ours("export", work / "model", "--output", work / "ours.arpa")
        yield row("kneser-ney and export", peer, plain, exported)
        yield row("calibrated", peer, estimate(text, work / "calibrated", "calibrated"))
        for name, asked in (
            ("all of it", text),
            ("a novel", written(work / "one.txt", novels()[0])),
        ):
            peer = query(asked, arpa)
            yield row(f"query, {name}", peer, peer)
            yield row(f"score, {name}", peer, score(asked, work / "model"))

    table(("run", "seconds", "over KenLM's", "MB"), rows())
    print(f"\nOn disk: the model {size_of(work / 'model')} MB, ARPA {size_of(arpa)} MB.")


def corpora():
    import treebank

    yield "Penn Treebank", [treebank.penn[p].replace("<unk>", "UNK") for p in ("train", "test")]
    for name in ("wikitext2", "queries", "de_eltec"):
        paths = (data() / "lm" / name / f"{part}.txt.gz" for part in ("train", "test"))
        yield name, [gzip.decompress(path.read_bytes()).decode() for path in paths]


def perplexity(work):
    model, arpa, ratios = work / "model", work / "kenlm.arpa", []

    def rows():
        for name, texts in corpora():
            train, test = (written(work / f"{at}.txt", text) for at, text in enumerate(texts))
            # To KenLM an empty line would be a sentence.
            dense = [re.sub(r"(?m)^\s*\n", "", text) for text in texts]
            dense = [written(work / f"dense-{at}.txt", text) for at, text in enumerate(dense)]
            runs = [(3, "kneser-ney"), (5, "kneser-ney"), (5, "calibrated")]
            runs += [(5, "calibrated", "--documents", "block")] * (texts[0].count("\n\n") > 9)
            for order, method, *flags in runs:
                if method == "kneser-ney":
                    lmplz(dense[0], arpa, order)
                    theirs = np.array(perplexities(query(dense[1], arpa)))
                estimate(train, model, method, *flags, order=order)
                found = perplexities(score(test, model))
                ratios.extend([found[0] / theirs[0]] * (method == "calibrated" and not flags))
                changes = (f"{each:+.3%}" for each in found / theirs - 1)
                label = " ".join([method, *flags])
                yield name, order, label, f"{theirs[0]:.3f}", f"{found[0]:.3f}", *changes

    table(("corpus", "order", "method", "lmplz", "ours", "change", "with unseen tokens"), rows())
    print(f"\nGeometric mean of calibrated over lmplz: {np.exp(np.log(ratios).mean()) - 1:+.2%}")


def processor_seconds(function, *arguments, **options):
    def so_far():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start = so_far()
    function(*arguments, **options)
    return so_far() - start


def lines_of(path):
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode().splitlines()


def saved(path, lines):
    return written(path, "".join(f"{line}\n" for line in lines if line.strip()))


def first_tokens(lines, tokens):
    return lines[: np.searchsorted(np.cumsum([len(line.split()) for line in lines]), tokens)]


def million(work):
    releases = {"this": Path(spark_npmle.__file__).parents[1]}
    if "SPARK_NPMLE_BASELINE" in os.environ:
        releases = {"baseline": os.environ["SPARK_NPMLE_BASELINE"], **releases}

    def rows():
        for name, (train, test) in corpora():
            text = saved(work / "train.txt", first_tokens(train.splitlines(), 1_000_000))
            asked, peer = (
                written(work / "test.txt", test),
                processor_seconds(lmplz, text, work / "a"),
            )
            for release, source in releases.items():
                command = ("env", f"PYTHONPATH={source}", *COMMAND)
                seconds = processor_seconds(
                    estimate, text, work / release, "calibrated", run=partial(measure, *command)
                )
                found = perplexities(score(asked, work / release))[0]
                yield name, release, f"{seconds:.1f}", f"{seconds / peer:.1f}", f"{found:.2f}"

    table(("corpus", "release", "processor seconds", "over lmplz's", "perplexity"), rows())


def as_words(lines):
    """Return the lines that have any, as lower-cased runs of letters and digits."""
    return [line for each in lines if (line := " ".join(re.findall(r"[^\W_]+", each.lower())))]


@cache
def text_of(name):
    if name == "Shakespeare":
        return as_words(s for path in sorted(data().glob("shakespeare/*")) for s in lines_of(path))
    if name == "WikiText-2":
        articles = "\n".join(lines_of(data() / "lm/wikitext2/train.txt.gz")).split("\n\n")
        return as_words("\n".join(articles[:250]).splitlines())
    if name == "Bible":
        verses = subprocess.check_output(["bible", "-f", "Gen1:1-Rev22:21"], text=True)
        return [verse.partition(" ")[2] for verse in verses.splitlines()]
    if name == "fortunes":
        lines = (line for path in sorted(FORTUNES.glob("*.u8")) for line in lines_of(path))
        return [line for line in lines if line.strip() not in ("", "%")]
    paths = {"questions": "lm/queries/train.txt.gz", "Moby Dick": "novels/moby_dick.txt"}
    return as_words(lines_of(data() / paths[name]))


def trained(work, name, lines, **options):
    """Estimate in this process, which is quicker where only the model matters."""
    options = {"order": 3, "tokenizer": "whitespace", **QUICK, **options}
    jobs.estimate(saved(work / "train.txt", lines), work / name, format="text", **options)
    return work / name


def both_perplexities(model, asked):
    summary = jobs.score(asked, model, model.parent / "scores", format="text", **QUICK)
    return np.array([summary["perplexity_of_seen"], summary["perplexity"]])


def domains(work):
    """The sample is the target's lines from 1,000 on, and the test its last 5,000."""
    pairs = [(s, t, 3) for s in ("Shakespeare", "WikiText-2") for t in ("questions", "Moby Dick")]
    if shutil.which("bible") and FORTUNES.exists():
        pairs.append(("Bible", "fortunes", 5))

    def files(target, size=3000):
        lines = text_of(target)
        sample = saved(work / "sample.txt", lines[1000 : 1000 + size])
        return sample, saved(work / "test.txt", lines[-5000:])

    def calibrated():
        for source, target, order in pairs:
            run = partial(trained, work, "model", text_of(source), order=order)
            test = files(target)[1]
            base = both_perplexities(run(method="kneser-ney"), test)
            found = [both_perplexities(run(), test)]
            for size in (100, 3000):
                found.append(both_perplexities(run(calibrate_on=files(target, size)[0]), test))
            changes = ("{:+.1%} ({:+.1%})".format(*each / base - 1) for each in found)
            yield source, target, order, f"{base[0]:.1f}", *changes

    def mixed():
        models = [trained(work, name, text_of(name)) for name in ("Shakespeare", "WikiText-2")]
        for target in ("questions", "Moby Dick"):
            sample, test = files(target)
            weights = jobs.mix(models, work / "mix", calibrate_on=sample, **QUICK)["weights"]
            held = [spark_npmle.load(each, in_memory=True) for each in (*models, work / "mix")]
            lines = lines_of(test)
            logs = np.array([np.concatenate([*map(m.log_probabilities, lines)]) for m in held])
            words = [word for line in lines for word in (*line.split(), "</s>")]
            known = [set(pq.read_table(m / "probabilities")["symbol"].to_pylist()) for m in models]
            has = np.array([[word in own for word in words] for own in known])
            lacking = np.array([[len(set.union(*known) - own)] for own in known])
            shares = np.where(has, 1, np.where(has.any(axis=0), 0.5 / lacking, 0.5))
            logs = np.vstack([logs, np.log(weights @ (np.exp(logs[:2]) * shares))])
            for name, used in (("all", slice(None)), ("known to both", has.all(axis=0))):
                found = (f"{each:.1f}" for each in np.exp(-logs[:, used].mean(axis=1)))
                yield target, f"{weights[0]:.2f}", name, *found

    print("\nThe change in perplexity of seen tokens, and in brackets of all, from Kneser-Ney's.")
    header = ("source", "target", "order", "Kneser-Ney", "no sample", "100 lines", "3,000 lines")
    table(header, calibrated())
    header = (
        "target",
        "first weight",
        "tokens",
        "Shakespeare",
        "WikiText-2",
        "mix",
        "word by word",
    )
    table(header, mixed())


def selection(work):
    """A pool of 2,000 questions, 18,000 lines of a novel and of plays, and 200 random strings."""
    random, questions = np.random.default_rng(0), text_of("questions")
    letters = random.choice(list("abcdefghijklmnopqrstuvwxyz"), (200, 8, 7))
    noise = [" ".join(map("".join, line)) for line in letters]
    pool = [
        *questions[-2000:],
        *text_of("Moby Dick")[:9000],
        *text_of("Shakespeare")[:9000],
        *noise,
    ]
    domain, general = questions[:5000], random.choice(pool, 5000, replace=False).tolist()
    counts = Counter(" ".join(domain).split())
    recipes = {"no flags": {}, "--alphabet-size": {"alphabet_size": 1_000_000}}
    for least in (1, 2):
        words = saved(work / f"words-{least}.txt", (w for w in counts if counts[w] >= least))
        recipes[f"--vocabulary, counts from {least}"] = {"vocabulary": words, "drop_unknown": True}

    def rows():
        for name, options in recipes.items():
            inside, outside = (
                spark_npmle.load(trained(work, "m", lines, **options), in_memory=True).score(pool)
                for lines in (domain, general)
            )
            ratio = inside["perplexity"].to_numpy() / outside["perplexity"].to_numpy()
            ranks = np.argsort(np.argsort(ratio)) / len(pool)
            found = np.mean(ranks[:2000] < 2000 / len(pool))
            yield (
                name,
                f"{found:.1%}",
                f"{ranks[-200:].min():.1%}",
                f"{np.median(ranks[-200:]):.1%}",
            )

    table(("models", "questions among the first 2,000", "first random string", "median"), rows())


def imports(work):
    import kenlm

    texts, file = novels(), work / "kenlm.arpa"
    asked = texts[-1].splitlines()[:2000]

    def rows():
        for count, prune in ((10, ("--prune", 0, 0, 1)), (10, ()), (30, ())):
            lmplz(written(work / "train.txt", "".join(texts[:count])), file, 5, *prune)
            run = ours("import", file, "--output", work / "model", "--overwrite")
            reader, model = kenlm.Model(str(file)), spark_npmle.load(work / "model")
            theirs = [each[0] * math.log(10) for line in asked for each in reader.full_scores(line)]
            found = np.concatenate([model.log_probabilities(line) for line in asked])
            sizes = f"{sum(json.loads(run.output)['ngrams']):,}", size_of(file)
            cost = f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"
            yield bool(prune), *sizes, *cost, f"{np.abs(found - theirs).max():.1e}"

    table(("pruned", "n-grams", "file, MB", "seconds", "MB", "largest difference"), rows())


def documents(work):
    text = "".join(novels())
    estimate(
        written(work / "train.txt", text[:5_000_000]), work / "lm", METHODS[0], "--split-lines"
    )
    pieces = [json.dumps({"text": text[at : at + 100_000]}) for at in range(0, 50_000_000, 100_000)]
    for copy in range(20):
        saved(work / "in" / f"{copy}.jsonl", pieces)
    flags = ("--model", work / "lm", "--output", work / "scores", "--memory", "400MB")
    run = ours("score", work / "in", *flags)
    table(
        ("MB of input", "seconds", "MB"),
        [(size_of(work / "in"), f"{run.seconds:.0f}", f"{run.megabytes:,.0f}")],
    )


def tenfold(work):
    """In each copy, every word but the ten commonest swaps with one of about its frequency."""
    text, random = "".join(novels()), np.random.default_rng(0)
    words = np.array([word for word, _ in Counter(text.split()).most_common()], object)
    for copy in range(10):
        ranks = np.arange(words.size) * random.uniform(1, 1.5, words.size)
        ranks[:10] = np.arange(10)
        swap = dict(zip(words, words[np.argsort(ranks)], strict=True))
        lines = (" ".join(map(swap.get, line.split())) for line in text.splitlines())
        written(work / "copies" / f"{copy}.txt", "\n".join(lines))

    def rows():
        for method in METHODS:
            shutil.rmtree(work / "model", ignore_errors=True)
            run = estimate(work / "copies", work / "model", method)
            sizes = sum(json.loads(run.output)["ngrams"])
            yield method, f"{sizes:,}", f"{run.seconds:.0f}", f"{run.megabytes:,.0f}"
        run = score(work / "copies", work / "model")
        yield "score", "", f"{run.seconds:.0f}", f"{run.megabytes:,.0f}"

    table(("run", "n-grams", "seconds", "MB"), rows())
    print(f"\nOn disk: the model {size_of(work / 'model')} MB.")


def submitted(command, *arguments):
    import pyspark

    home = Path(pyspark.__file__).parent
    scala = next(home.glob("jars/spark-core_*")).name.split("_")[1].split("-")[0]
    os.environ.update(
        SPARK_HOME=str(home), SPARK_SCALA_VERSION=scala, PYSPARK_PYTHON=sys.executable
    )
    cluster = ("--master", "local-cluster[2,1,2048]", "--executor-memory", "2g")
    job = HERE.parent / "jobs" / f"{command}.py"
    return measure(home / "bin" / "spark-submit", *cluster, job, *arguments, "--json")


def cluster(work):
    texts = novels()
    test = written(work / "test.txt", "".join(texts[::20]))
    for at, text in enumerate(texts):
        if at % 20:
            written(work / "train" / f"{at}.txt", text)

    def rows():
        for method, *flags in (METHODS[:1], ("calibrated", "--documents", "file"), METHODS[1:]):
            for engine, run in (("duckdb", ours), ("spark", submitted)):
                trained = estimate(work / "train", work / "model", method, *flags, run=run)
                scored = score(test, work / "model", run)
                seconds = (f"{each.seconds:.0f}" for each in (trained, scored))
                yield " ".join([method, *flags]), engine, *seconds, f"{perplexities(scored)[0]:.6f}"

    table(("method", "engine", "estimate, s", "score, s", "perplexity of seen"), rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", spark_npmle.InputWarning)
    every = (speed, perplexity, million, domains, selection, imports, documents, tenfold, cluster)
    parts = {part.__name__: part for part in every}
    for chosen in sys.argv[1:] or ["speed"]:
        with tempfile.TemporaryDirectory() as directory:
            parts[chosen](Path(directory))
