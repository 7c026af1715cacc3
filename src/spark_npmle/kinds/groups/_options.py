"""The options that name the groups and the periods, and the columns that readers give for them."""

from dataclasses import dataclass

from spark_npmle._errors import InputError
from spark_npmle._options import option
from spark_npmle.inputs.values._columns import Role
from spark_npmle.steps._recipe import Modelling, Recipe

# After how many of each period the calendar repeats itself.
CYCLES = {"hour": 24, "day": 7, "week": 52, "month": 12, "year": 0, "batch": 0}


@dataclass(frozen=True)
class GroupOptions:
    """Kind of model"""

    group_column: str | None = option(
        None, str, "predict for each group: the rows that share a value here", metavar="G"
    )
    time_column: str | None = option(
        None, str, "predict the next period, by the times in this column", metavar="T"
    )
    period: str | None = option(
        None, str, "what is predicted (default: day)", metavar="UNIT", choices=tuple(CYCLES)
    )

    def __post_init__(self) -> None:
        """Check that --period suits --time-column, and fill in its default."""
        if self.time_column is None and self.period not in (None, "batch"):
            raise InputError(f"--period {self.period} needs --time-column.")
        if self.time_column is not None and self.period == "batch":
            raise InputError(
                "--period batch takes each batch as a period, so it excludes --time-column."
            )
        if self.time_column is not None and self.period is None:
            object.__setattr__(self, "period", "day")


def has_groups(modelling: Modelling) -> bool:
    """Say whether the options name a column of groups."""
    return modelling.get("group_column") is not None


def group_roles(modelling: Modelling) -> list[Role]:
    """Return the columns `group` and `time` that readers must supply, as far as they are named."""
    group, time = modelling["group_column"], modelling["time_column"]
    roles = [
        Role("group", "--group-column", column=group, is_scored=True, may_be_null=True),
        Role("time", "--time-column", column=time, is_time=True),
    ]
    return [role for role in roles if role.column is not None]


def check(recipe: Recipe, format: str, is_batch: bool) -> None:
    """Raise InputError for --vocabulary, or for --period batch outside a corpus."""
    if recipe.modelling["period"] == "batch" and not is_batch:
        raise InputError(
            "--period batch is for a corpus, which has several batches. Use update, or give "
            "--time-column and another period."
        )
    if recipe.has_vocabulary:
        raise InputError(
            "--vocabulary does not apply to a model by groups and time, which always leaves room "
            "for new symbols. Leave it out; --exclude drops symbols."
        )
