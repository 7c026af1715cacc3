"""The table of commands: what each runs, what it takes, and how its result is printed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from spark_npmle import jobs
from spark_npmle._options import Option
from spark_npmle.cli import _summaries as summaries
from spark_npmle.inputs.formats._options import Reading
from spark_npmle.jobs._derived_models import IMPORT_OPTIONS
from spark_npmle.jobs._experiment import NAMES, Experimenting
from spark_npmle.kinds._recipes import AnyKindsFitting
from spark_npmle.workflows._estimate import counting_options
from spark_npmle.workflows._input_counts import Catalog


@dataclass(frozen=True)
class Command:
    """One command: its function, how its result is printed, its help and its arguments.

    `required` and `optional` are its own flags. `groups` are dataclasses that declare more.
    """

    run: Callable[..., dict[str, Any]]
    summary: Callable[[dict[str, Any]], str]
    help: str
    example: str
    positional: dict[str, Option] = field(default_factory=dict)
    required: dict[str, Option] = field(default_factory=dict)
    optional: dict[str, Option] = field(default_factory=dict)
    groups: tuple[type, ...] = ()
    # The few options that most people need, which --help shows first.
    common: tuple[str, ...] = ()


_INPUTS = {
    "inputs": Option(
        str, "files, directories or globs, as paths or URIs; or -", "INPUT", repeated=True
    )
}
_DIRECTORY = {"directory": Option(str, "a model directory or a corpus", "DIR")}
_OUTPUT = {"output": Option(str, "the directory to write", "DIR")}
_CORPUS = {"corpus": Option(str, "the corpus directory", "DIR")}
_BATCH = {"batch_id": Option(str, "any text that names the batch, such as a date", "ID")}
_OVERWRITE = {"overwrite": Option(bool, "replace an earlier output, once the new one is whole")}
_VERSION = {"version": Option(int, "of a corpus (default: the latest)", "N")}

_COMMON_IN_COUNTING = ("column", "count_column", "tokenizer", "method", "order")

COMMANDS = {
    "estimate": Command(
        jobs.estimate,
        summaries.model,
        "count the symbols in logs, and give each a probability",
        "estimate logs/ --output model",
        _INPUTS,
        _OUTPUT,
        _OVERWRITE,
        counting_options(),
        _COMMON_IN_COUNTING,
    ),
    "fit": Command(
        jobs.fit,
        summaries.model,
        "fit a count-of-counts table, without reading logs",
        "fit profile.csv --output model",
        {"profile": Option(str, "rows of a count and how many symbols have it", "PROFILE")},
        _OUTPUT,
        _OVERWRITE
        | {
            "column": Option(str, "the column of counts; alone, it has one count a symbol", "C"),
            "count_column": Option(str, "the column of how many symbols have each count", "C"),
            "encoding": Option(str, "such as cp1252 (default: UTF-8)", "NAME"),
        },
        (AnyKindsFitting,),
        ("column", "count_column", "open_alphabet", "method"),
    ),
    "update": Command(
        jobs.update,
        summaries.model,
        "add a batch to a corpus, and publish its next version",
        "update logs/ --corpus corpus --batch-id 2026-12-21",
        _INPUTS,
        _CORPUS | _BATCH,
        {
            "replace": Option(bool, "swap the batch of this id, or refit with new fitting flags"),
            "window": Option(int, "keep only the N batches that arrived last", "N"),
        },
        counting_options(),
        _COMMON_IN_COUNTING,
    ),
    "retract": Command(
        jobs.retract,
        summaries.model,
        "publish a version of a corpus without a batch",
        "retract --corpus corpus --batch-id 2026-12-21",
        required=_CORPUS | _BATCH,
    ),
    "vacuum": Command(
        jobs.vacuum,
        summaries.vacuum,
        "delete a corpus's old versions and dead runs' leftovers",
        "vacuum --corpus corpus --keep 7",
        required=_CORPUS | {"keep": Option(int, "how many versions to keep", "N")},
        optional={
            "grace_minutes": Option(float, "a run silent this long is dead (default: 60)", "M")
        },
    ),
    "score": Command(
        jobs.score,
        summaries.scores,
        "label new data with a model",
        "score logs/ --model model --output scores",
        _INPUTS,
        {
            "model": _DIRECTORY["directory"],
            "output": Option(str, "a directory, FILE.csv, FILE.jsonl, or - to print", "DIR"),
        },
        _VERSION
        | _OVERWRITE
        | {
            "unit": Option(
                str, "what a value is (default: from the input)", choices=("symbol", "text")
            ),
            "prefix": Option(str, "put this before the new columns' names", "TEXT"),
            "line_numbers": Option(bool, "add line: where in its file each row starts"),
            "p_values": Option(bool, "add p_value: the probability of all symbols no likelier"),
            "max_p_value": Option(float, "add p_value, and keep only the rows with at most P", "P"),
        },
        (Reading, Catalog),
        ("column", "line_numbers", "max_p_value", "unit"),
    ),
    "export": Command(
        jobs.export,
        summaries.export,
        "write a model as one file: its table of symbols, or ARPA",
        "export model --output model.csv",
        _DIRECTORY,
        {
            "output": Option(
                str, "ending in .csv, .jsonl, .parquet or .arpa, and perhaps .gz; or -", "FILE"
            )
        },
        _VERSION | _OVERWRITE,
    ),
    "import": Command(
        jobs.import_,
        summaries.model,
        "make a language model of an ARPA file",
        "import model.arpa.gz --output model",
        {"file": Option(str, "from KenLM, SRILM or Kaldi", "FILE.arpa")},
        _OUTPUT,
        _OVERWRITE
        | IMPORT_OPTIONS
        | {
            "tokenizer": replace(
                IMPORT_OPTIONS["tokenizer"], help="default: whitespace, with no respelling"
            )
        },
    ),
    "mix": Command(
        jobs.mix,
        summaries.model,
        "make one language model of several",
        "mix news books --calibrate-on sample.txt --output model",
        {"directories": Option(str, "models or corpora", "DIR", repeated=True)},
        _OUTPUT,
        {
            "weights": Option(float, "one for each model", "W", repeated=True, several=True),
            "calibrate_on": Option(str, "fit the weights to this sample of text", "PATH"),
        }
        | _OVERWRITE,
    ),
    "show": Command(
        jobs.show,
        summaries.model,
        "summarise a model or a corpus",
        "show model --json",
        _DIRECTORY,
        optional=_VERSION,
    ),
    "evaluate": Command(
        jobs.evaluate,
        summaries.ranking,
        "rank the methods on a model's own data",
        "evaluate model",
        _DIRECTORY,
        optional=_VERSION
        | {
            "splits": Option(int, "how often to split the profile (default: 20)", "N"),
            "held_out": Option(float, "the share of tokens held out (default: 0.2)", "SHARE"),
            "seed": Option(int, "default: 0", "N"),
        },
    ),
    "forecast": Command(
        jobs.forecast,
        summaries.forecasts,
        "say how many new symbols more data will bring",
        "forecast model --times 2 10 --unseen-mass 0.01",
        _DIRECTORY,
        optional={
            "times": Option(
                float,
                "sizes in all, as multiples of today's (default: 2 10 100)",
                "T",
                repeated=True,
                several=True,
            ),
            "unseen_mass": Option(float, "find the size that leaves this much unseen", "M"),
        }
        | _VERSION,
    ),
    "report": Command(
        jobs.report,
        lambda result: str(result["output"]),
        "write an HTML page about a model or a corpus",
        "report model --output report.html",
        _DIRECTORY,
        {"output": Option(str, "the page to write", "FILE.html")},
        _VERSION,
    ),
    "experiment": Command(
        jobs.experiment,
        summaries.experiment,
        "run one of the paper's experiments",
        "experiment synthetic --trials 2 --output results",
        {"name": Option(str, f"one of: {', '.join(NAMES)}", "NAME")},
        _OUTPUT,
        _OVERWRITE,
        (Experimenting, Reading),
    ),
}
