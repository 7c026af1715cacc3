"""The solver's speed, memory and gap, beside mixsqp's and the paper's Frank-Wolfe's.

python benchmarks/solver.py
python benchmarks/solver.py "Zipf, n = 1e12"

With names of profiles, it measures only those, and no other solver. If SPARK_NPMLE_RELEASE names
the src directory of another checkout, it also compares the two, each in processes of its own.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import stats

import spark_npmle
from spark_npmle import InputWarning, Prior, Profile, fit, lab
from spark_npmle.core._poisson import log_peak
from spark_npmle.core._prior import log_density
from spark_npmle.core.solver._kernel import Kernel
from spark_npmle.core.solver._peaks import PeakFinder

from harness import HERE, REPEATS, measure, published, surnames, table


def zipf(tokens, size):
    """Zipf(1) under Poisson sampling. The tail is drawn in bands of nearly equal probability."""
    random, head = np.random.default_rng(0), 3_000_000
    scale = tokens / (np.log(size) + np.euler_gamma)
    counts, symbols = [random.poisson(scale / np.arange(1, head + 1))], [np.ones(head, int)]
    edges = np.geomspace(head, size, 3000).round().astype(np.int64)
    for first, end in pairwise(edges):
        mean = scale * np.log(end / first) / (end - first)
        counts.append(np.arange(max(int(mean - 9 * mean**0.5), 0), int(mean + 9 * mean**0.5) + 20))
        chances = stats.poisson.pmf(counts[-1], mean)
        symbols.append(random.multinomial(end - first, chances / chances.sum()))
    return Profile(np.concatenate(counts), np.concatenate(symbols))


PROFILES = {
    "thai": lambda: published("thai"),
    "prosody": lambda: published("prosody"),
    "dickens": lambda: published("dickens"),
    "twitter": lambda: published("twitter"),
    "surnames": lambda: Profile.from_counts(surnames()),
    "Zipf, n = 1e10": lambda: zipf(1e10, 10**8),
    "Zipf, n = 1e12": lambda: zipf(1e12, 10**10),
}

RELEASE = os.environ.get("SPARK_NPMLE_RELEASE")


def timed(work):
    """The median of up to five runs, within about ten seconds."""
    times = []
    while len(times) < 5 and sum(times) < 5:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def closed_fit(profile, method="npmle"):
    return fit(profile, method, alphabet_size=int(profile.symbols.sum()))


def judged(profile, prior, best):
    """Any prior's gap over all theta, and how far its log-likelihood is below ours."""
    density = log_density(prior, profile.counts)
    scaled = np.exp(np.maximum(density - log_peak(profile.counts), -600))
    _, heights = PeakFinder(Kernel(profile.counts, 0))(
        profile.symbols / profile.symbols.sum() / scaled
    )
    return f"{heights.max() - 1:.1e}", f"{best - profile.symbols @ density:.2g}"


def mixsqp(profile):
    """Its own time, without R's start. None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    rows = "\n".join(f"{y} {n}" for y, n in zip(profile.counts, profile.symbols, strict=True))
    done = subprocess.run(
        ["Rscript", HERE / "mixsqp.R"], input=rows, capture_output=True, text=True, check=False
    )
    if "no package called" in done.stderr:
        return None
    done.check_returncode()
    (seconds,), atoms, weights = (
        np.array(line.split(), float) for line in done.stdout.splitlines()
    )
    return seconds, Prior(atoms[weights > 0], weights[weights > 0], 0, profile.tokens)


def fit_in_process(profile, methods, source=None):
    """What `fit_saved` reports, and its peak memory. `source` is another checkout's src."""
    source = Path(source or Path(spark_npmle.__file__).parents[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "profile.npy")
        np.save(path, [profile.counts, profile.symbols])
        python = ("env", f"PYTHONPATH={source}", sys.executable)
        run = measure(*python, __file__, "--saved", path, *methods)
    report = json.loads(run.output)
    if Path(report["source"]) != source:
        sys.exit(f"{source} holds no spark_npmle. Set SPARK_NPMLE_RELEASE to a checkout's src.")
    return report | {"megabytes": run.megabytes}


def own_rows(names):
    for name in names:
        profile = PROFILES[name]()
        run = fit_in_process(profile, ["npmle", "smoothed"])
        sizes = (f"{profile.counts.size:,}", f"{profile.counts[-1]:.1e}")
        npmle = (f"{run['npmle']:.3g}", f"{run['gap']:.0e}", f"{run['atoms']:,}")
        yield name, *sizes, *npmle, f"{run['smoothed']:.3g}", f"{run['megabytes']:.0f}"


def release_rows(names):
    """The two checkouts take turns, so that a change in the machine's speed affects both."""
    for name in names:
        profile, ours, theirs = PROFILES[name](), [], []
        for _ in range(REPEATS):
            ours.append(fit_in_process(profile, ["npmle"]))
            theirs.append(fit_in_process(profile, ["npmle"], RELEASE))
        new, old = (
            {key: np.median([run[key] for run in runs]) for key in runs[0] if key != "source"}
            for runs in (ours, theirs)
        )
        yield (
            name,
            f"{new['npmle']:.3g}; {old['npmle']:.3g}",
            f"{new['npmle'] / old['npmle']:.2f}",
            f"{new['megabytes']:.0f}; {old['megabytes']:.0f}",
            f"{new['gap']:.0e}; {old['gap']:.0e}",
            f"{new['log_likelihood'] - old['log_likelihood']:.2g}",
        )


def peer_rows():
    for name in ("thai", "prosody", "dickens", "twitter"):
        profile = PROFILES[name]()
        seconds, model = timed(lambda profile=profile: closed_fit(profile))
        peers = {"mixsqp": mixsqp(profile)}
        if profile.counts[-1] <= 20_000:
            peers["Frank-Wolfe"] = timed(lambda profile=profile: lab.frank_wolfe(profile))
        yield name, "ours", f"{seconds:.3g}", 1, f"{model.gap:.1e}", 0
        for peer, result in peers.items():
            if result is None:
                yield name, peer, "not installed", "", "", ""
            else:
                quality = judged(profile, result[1], model.log_likelihood)
                yield name, peer, f"{result[0]:.3g}", f"{result[0] / seconds:.3g}", *quality


def fit_saved(path, *methods):
    """Print each method's seconds, and facts of the first one's fit, as JSON.

    It runs in a process of its own, so that its peak memory is the fits'.
    """
    profile = Profile(*np.load(path))
    fits = {method: timed(partial(closed_fit, profile, method)) for method in methods}
    _, model = fits[methods[0]]
    facts = {
        "gap": model.gap,
        "atoms": model.prior.atoms.size,
        "log_likelihood": model.log_likelihood,
        "source": str(Path(spark_npmle.__file__).resolve().parents[1]),
    }
    print(json.dumps(facts | {method: seconds for method, (seconds, _) in fits.items()}))


def main(chosen):
    if unknown := [name for name in chosen if name not in PROFILES]:
        sys.exit(f"There is no profile {unknown[0]!r}. Choose from {list(PROFILES)}.")
    names = chosen or list(PROFILES)
    header = ("profile", "rows", "largest", "npmle, s", "gap", "atoms", "smoothed, s", "MB")
    table(header, own_rows(names))
    if RELEASE:
        header = ("profile", "s: ours; release", "ratio", "MB", "gap", "log-likelihood gained")
        table(header, release_rows(names))
    if not chosen:
        table(("profile", "solver", "s", "times ours", "gap", "log-likelihood lost"), peer_rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    if sys.argv[1:2] == ["--saved"]:
        fit_saved(*sys.argv[2:])
    else:
        main(sys.argv[1:])
