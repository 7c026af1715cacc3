"""Forecasts of the new symbols in a whole, from a random share of it, beside two rivals.

The forecast's constants were chosen on the sets of `developed`, with other seeds. The one for
documents was chosen on the two sets so marked.

python benchmarks/forecasts.py [six] [others] [documents] [speed] [developed]
"""

import sys
import tempfile
from collections import Counter

import numpy as np
from accuracy import novels, read, words
from scipy import stats

from spark_npmle import Profile, lab
from spark_npmle.core._forecast import DiscoveryCurve, Spreads
from spark_npmle.core._splits import thin
from spark_npmle.lab._distributions import DISTRIBUTIONS

from harness import COMMAND, REPEATS, data, measure, published, surnames, table

SEED = 2028
TIMES = (2, 10, 100)
COLUMNS = ("error", "iNEXT", "Good-Toulmin", "coverage", "width", "noise")


def inext(profile, times):
    """Chao and others' (2014) extrapolation."""
    tokens, (once, twice) = profile.tokens, profile.symbols_with([1, 2]).tolist()
    unseen = (1 - 1 / tokens) * (once**2 / (2 * twice) if twice else once * (once - 1) / 2)
    if not unseen:
        return 0.0
    return -unseen * np.expm1(tokens * (times - 1) * np.log1p(-once / (tokens * unseen + once)))


def good_toulmin(profile, times):
    """Orlitsky, Suresh and Wu's (2016), with their best binomial smoothing."""
    growth = times - 1
    if growth <= 1:
        return -profile.symbols @ (-growth) ** profile.counts
    terms = int(np.ceil(np.log(profile.tokens * growth**2 / (growth - 1)) / np.log(3) / 2))
    counts = np.arange(1, terms + 1)
    damping = stats.binom.sf(counts - 1, terms, 2 / (growth + 2))
    return -profile.symbols_with(counts) @ (damping * (-growth) ** counts)


def text(paths, ngram=1):
    counts = Counter()
    for path in paths:
        counts.update(words(read(path), ngram))
    return Profile.from_counts(counts)


def plays():
    return sorted((data() / "shakespeare").iterdir())


def first_names(year):
    lines = (data() / "names" / f"yob{year}.txt").read_text().splitlines()
    return np.array([int(line.split(",")[2]) for line in lines])


def six_sets(_):
    moby = [data() / "novels" / "moby_dick.txt"]
    yield from ((name, published(name)) for name in ("dickens", "twitter"))
    yield "Moby Dick", text(moby)
    yield "Moby Dick, bigrams", text(moby, 2)
    yield "the plays", text(plays())
    yield "every fourth novel", text(novels()[::4])


def other_sets(random):
    for path in [*novels()[2::36], plays()[10], *sorted((data() / "multilingual").iterdir())[::2]]:
        yield path.name.split(".")[0], text([path])
    yield "ten novels, bigrams", text(novels()[3:40:4], 2)
    for corpus in ("wikitext2", "queries", "de_eltec"):
        yield f"{corpus}, test bigrams", text([data() / "lm" / corpus / "test.txt.gz"], 2)
    yield "first names of 2019, 3%", Profile.from_counts(random.binomial(first_names(2019), 0.03))
    yield from ((name, published(name)) for name in ("prosody", "butterfly"))
    # The last bin holds every larger count.
    yield "21-mers", Profile(*np.loadtxt(data() / "profiles" / "ara_F1_21.hist", np.int64)[:-1].T)
    ranks = np.arange(1.0, 10**6)
    sticks = random.beta(0.4, 50 + 0.6 * ranks)
    for name, weights in {
        "log-normal": random.lognormal(0, 2, 10**5),
        "gamma 0.1": random.gamma(0.1, size=10**5),
        "geometric": 0.9995**ranks,
        "Zipf-Mandelbrot": (ranks + 100) ** -1.8,
        "Pitman-Yor": sticks * np.cumprod(1 - sticks) / (1 - sticks),
        "two kinds": np.repeat([1.0, 50.0], [10**5, 2000]),
    }.items():
        yield name, Profile.from_counts(lab.sample(weights / weights.sum(), 300_000, random))


def developed_sets(random):
    books = novels()
    for number in (1, 13, 33):
        yield books[number].name.split(".")[0], text([books[number]])
    yield "four novels", text(books[5::24])
    yield "thirteen novels", text(books[1::8])
    yield "a novel, bigrams", text(books[9:10], 2)
    yield "three novels, bigrams", text(books[17:50:16], 2)
    yield "hamlet", text([data() / "shakespeare" / "hamlet.txt"])
    for corpus in ("de_eltec", "queries"):
        tokens = read(data() / "lm" / corpus / "train.txt.gz").split()
        yield corpus, Profile.from_counts(Counter(tokens))
    for name, counts, shares in (
        ("first names of 2015", first_names(2015), (0.1, 1)),
        ("surnames", surnames(), (0.001, 0.01)),
    ):
        for share in shares:
            yield f"{name}, {share:.1%}", Profile.from_counts(random.binomial(counts, share))
    for name in DISTRIBUTIONS:
        truth = lab.distribution(name, 20_000, random)
        yield name, Profile.from_counts(lab.sample(truth, 200_000, random))
    yield "zipf-1.2, open", Profile.from_counts(random.poisson(3e4 / np.arange(1, 3e6) ** 1.2))


def token_trial(whole, times, random):
    """Return a share's curve and profile, the whole's size over the share's, and the truth."""
    kept = thin(whole, 1 - 1 / times, random).training
    share = Profile(kept.counts, kept.symbols * (kept.counts > 0))
    truth = whole.symbols_seen - share.symbols_seen
    return DiscoveryCurve(share), share, whole.tokens / share.tokens, truth


def document_trial(documents, times, random):
    """The same for a share of the documents. The rivals are given its profile of spreads."""
    chosen = random.choice(len(documents), round(len(documents) / times), replace=False)
    share = Profile.from_counts(Counter(word for number in chosen for word in documents[number]))
    lengths = np.array([documents[number].total() for number in chosen])
    tokens, unevenness = int(lengths.sum()), lengths.std() / lengths.mean()
    # The unseen mass plays no part in the number of new symbols.
    spreads = Spreads(chosen.size, tokens, share.symbols_with(1) / tokens, unevenness)
    truth = len(set().union(*documents)) - share.symbols_seen
    return DiscoveryCurve(share, spreads=spreads), share, len(documents) / chosen.size, truth


def measures(trials):
    """Return COLUMNS. Errors are relative, root mean square; `noise` is Poisson's in the truth."""
    errors, covered, widths, noises = [], [], [], []
    for curve, share, times, truth in trials:
        (ours,) = curve.forecasts(times)
        guesses = np.array([ours["new_symbols"], inext(share, times), good_toulmin(share, times)])
        errors.append(guesses / truth - 1)
        covered.append(ours["new_symbols_low"] <= truth <= ours["new_symbols_high"])
        widths.append((ours["new_symbols_high"] - ours["new_symbols_low"]) / truth)
        noises.append(truth**-0.5)
    spread = np.sqrt(np.mean(np.square(errors), axis=0))
    return [*spread, np.mean(covered), np.median(widths), np.mean(noises)]


def compare(title, sets, repeats, trial=token_trial, multiples=TIMES):
    random = np.random.default_rng(SEED)
    wholes = list(sets(random))

    def rows():
        for times in multiples:
            results = []
            for name, whole in wholes:
                results.append(measures(trial(whole, times, random) for _ in range(repeats)))
                yield times, name, *(f"{value:.1%}" for value in results[-1])
            yield times, "**mean**", *(f"{value:.1%}" for value in np.mean(results, axis=0))

    table(("times", title, *COLUMNS), rows())


def document_sets(_):
    for name, paths in (("the plays", plays()), ("the novels", novels())):
        yield f"{name} (developed on)", [Counter(words(read(path))) for path in paths]
    yield "the plays, bigrams", [Counter(words(read(path), 2)) for path in plays()]
    for corpus, part, ngram in (("de_eltec", "train", 1), ("wikitext2", "test", 2)):
        blocks = read(data() / "lm" / corpus / f"{part}.txt.gz").strip().split("\n\n")
        yield f"{corpus}, {part} {ngram}-grams", [Counter(words(each, ngram)) for each in blocks]


def speed():
    """Whole processes on the Twitter profile. `show` costs what starting and loading do."""
    with tempfile.TemporaryDirectory() as model:
        measure(*COMMAND, "fit", data() / "profiles" / "twitter.csv", "--output", model)
        commands = (("show", model), ("forecast", model, "--unseen-mass", 0.01))
        rounds = [[measure(*COMMAND, *each).seconds for each in commands] for _ in range(REPEATS)]
    shown, forecast = np.median(rounds, axis=0)
    row = (f"{figure:.2f}" for figure in (shown, forecast, forecast / shown))
    table(("show, seconds", "forecast", "ratio"), [row])


PARTS = {
    "six": lambda: compare("six sets", six_sets, 30),
    "others": lambda: compare("other data", other_sets, 10),
    "documents": lambda: compare("by documents", document_sets, 20, document_trial, (2, 10)),
    "speed": speed,
    "developed": lambda: compare("developed on", developed_sets, 10),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or list(PARTS)[:-1]:
        PARTS[part]()
