"""`experiment`: one of the paper's experiments, as a table and a figure."""

import csv
import io
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from spark_npmle._errors import InputError, warn
from spark_npmle._options import build, option
from spark_npmle.inputs.discovery._files import check_apart, list_files
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.lab import _experiments as experiments
from spark_npmle.lab import _figures as figures
from spark_npmle.lab._datasets import read_population, read_words, title_of
from spark_npmle.lab._distributions import SAMPLINGS
from spark_npmle.lab._trials import mean_and_error, run_cases
from spark_npmle.render._figures import NEEDS_MATPLOTLIB, can_plot
from spark_npmle.storage._table import PathLike
from spark_npmle.store._json import write_json
from spark_npmle.store._outputs import OutputType, staged
from spark_npmle.workflows._job import Job

NAMES = ("synthetic", "text", "population", "pretrained", "smoothing")

_RESULTS = OutputType(
    "an experiment's results",
    "experiment.json",
    ("results.csv", "regret.png", "risk.png", "smoothing.png"),
)

ResultRows = list[dict[str, Any]]
Figures = dict[str, Callable[[], bytes]]


@dataclass(frozen=True)
class Experimenting:
    """Experiment"""

    data: tuple[str, ...] = option(
        (),
        str,
        "a text, a table, or a directory of them; repeatable",
        metavar="PATH",
        repeated=True,
    )
    train: str | None = option(
        None, str, "pretrained: the text to fit the prior to", metavar="FILE"
    )
    exclude: tuple[str, ...] = option(
        (), str, "population: leave this name out; repeatable", metavar="NAME", repeated=True
    )
    trials: int | None = option(
        None, int, "default: the paper's 200, or 20 for population", metavar="N", minimum=1
    )
    sampling: str = option("poisson", str, "default: poisson", choices=SAMPLINGS)
    seed: int = option(0, int, "default: 0", metavar="N", minimum=0)
    workers: int = option(1, int, "processes to run trials in (default: 1)", metavar="N", minimum=1)


def experiment(
    name: str, output: PathLike, *, overwrite: bool = False, **options: Any
) -> dict[str, Any]:
    """Write `results.csv`, with standard errors, and the figures of one of the paper's experiments.

    Args:
        name: `synthetic`, `text`, `population`, `pretrained` or `smoothing`.
        output: The directory to write.
        overwrite: Replace an earlier output, once the new one is whole.
        **options: The command's other flags, with underscores for hyphens.
    """
    if name not in NAMES:
        raise InputError(f"There is no experiment {name!r}. Choose from: {', '.join(NAMES)}.")
    job = Job(None, options, Experimenting, Reading, needs_engine=False)
    chosen, reading = build(Experimenting, options), build(Reading, options)
    if name != "smoothing" and bool(chosen.data) == (name == "synthetic"):
        raise InputError(f"experiment {name} {'takes no' if chosen.data else 'needs'} --data.")
    if (chosen.train is not None) != (name == "pretrained"):
        raise InputError("experiment pretrained needs --train, and no other takes it.")
    named, target = job.locate_all(chosen.data), job.locate_directory(output)
    check_apart(target, "--output", named)
    files = list_files(named) if named else []
    train = list_files([job.locate(chosen.train)])[0] if chosen.train else None

    with staged(target, _RESULTS, overwrite) as stage:
        table, drawings = _run(name, chosen, reading, files, train)
        (stage.result / "results.csv").write(_as_csv(table))
        if not can_plot():
            warn(f"Only the table is written. {NEEDS_MATPLOTLIB}")
            drawings = {}
        for file_name, draw in drawings.items():
            (stage.result / file_name).write(draw())
        record = {"experiment": name, "options": asdict(chosen)}
        write_json(stage.result / _RESULTS.marker, record)
    rows = [{key: _finite_or_none(value) for key, value in row.items()} for row in table]
    written = [str(target / each) for each in ("results.csv", *drawings)]
    return record | {"files": written, "rows": rows}


def _run(
    name: str,
    chosen: Experimenting,
    reading: Reading,
    files: list[InputFile],
    train: InputFile | None,
) -> tuple[ResultRows, Figures]:
    """Run the named experiment, and return its rows and, by file name, what draws each figure.

    `files` are those of --data, and `train` is that of --train.
    """
    files = [file for file in files if train is None or file.location != train.location]
    titles = [title_of(file) for file in files]
    names = titles if len(set(titles)) == len(titles) else map(str, files)
    by_title = dict(zip(names, files, strict=True))
    if name == "population":
        data = {t: read_population(file, reading, chosen.exclude) for t, file in by_title.items()}
    else:
        data = {title: read_words(file, reading.encoding) for title, file in by_title.items()}
    if name == "smoothing":
        return _smoothing(data, chosen.seed)

    if train is not None:
        if not data:
            raise InputError("--data holds no text besides --train.")
        build_cases = partial(experiments.pretrained, read_words(train, reading.encoding), data)
    elif name == "synthetic":
        build_cases = partial(experiments.synthetic)
    else:
        build_cases = partial(experiments.text if name == "text" else experiments.population, data)
    rows = run_cases(build_cases(chosen.trials, chosen.sampling), chosen.seed, chosen.workers)

    x_label = "sample size" if name == "synthetic" else "sampling ratio"
    drawings: Figures = {"regret.png": partial(figures.curves, rows, x_label)}
    if name == "pretrained":
        drawings = {"regret.png": partial(figures.by_text, rows)}
    elif name == "synthetic":
        drawings["risk.png"] = partial(figures.curves, rows, x_label, "risk")
    return [asdict(row) for row in rows], drawings


def _smoothing(texts: dict[str, Any], seed: int) -> tuple[ResultRows, Figures]:
    """Run the smoothing experiment, and return its rows and what draws its figure.

    Each panel is one sample. A row compares the methods with the mean true probability at one
    count, and has that mean's standard error.
    """
    table, panels = [], {}
    for name, (truth, counts) in experiments.smoothing(texts, seed).items():
        rules = experiments.smoothing_rules(counts)
        panels[name] = truth, counts, rules
        for index, count in enumerate(np.unique(counts).tolist()):
            mean, error = mean_and_error(truth[counts == count])
            row = {"case": name, "count": count, "symbols": int(np.sum(counts == count))}
            row |= {"truth": mean, "truth_error": error}
            table.append(row | {method: float(rule[index]) for method, rule in rules.items()})
    return table, {"smoothing.png": partial(figures.smoothing, panels)}


def _as_csv(table: ResultRows) -> bytes:
    """Return the rows as the bytes of a CSV file with a header."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table[0])
    writer.writerows([_csv_cell(value) for value in row.values()] for row in table)
    return text.getvalue().encode()


def _csv_cell(value: Any) -> Any:
    """Return a value as a CSV cell: a float rounded, NaN empty, and text never a formula."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    # A case is named after a user's file, which a spreadsheet must not take for a formula.
    return "'" + value if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _finite_or_none(value: Any) -> Any:
    """Return the value, or None for NaN and infinity, which JSON cannot hold."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
