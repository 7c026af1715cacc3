"""How a count may be spelled. The patterns mean the same to Python and to Java."""

import re
from decimal import Decimal

from spark_npmle.core._profile import MAX_COUNT

_SPACES = " \u00a0\u202f\u2009'\u2019"

# Each spelling, with the characters to drop from it to leave a plain decimal number.
SPELLINGS = (
    # 1,234   1 234   1'234.0
    (
        f"[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{3}})+|(?:[{_SPACES}][0-9]{{3}})+)(?:\\.0+)?",
        f"[,{_SPACES}]",
    ),
    # 1.234.567   1.234,0   1 234,00   12,0
    (
        "[1-9][0-9]{0,2}(?:\\.[0-9]{3}){2,}"
        f"|(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[.{_SPACES}][0-9]{{3}})+),00?",
        f",0+|[.{_SPACES}]",
    ),
    # 12   12.0   1.5e3   but not 1.000, which is a thousand in much of the world
    (
        "(?![1-9][0-9]{0,2}\\.[0-9]{3}$)\\+?[0-9]{1,20}(?:\\.[0-9]{0,18})?(?:[eE]\\+?0?[0-9]{1,2})?",
        "\\+",
    ),
)

NOT_A_COUNT = (
    f"is not a count: a whole number from 0 to {MAX_COUNT:,}, with no doubt about its separators."
)


def parse_count(text: str) -> int | None:
    """Parse a count such as `1,234` or `1.5e3`. Return None if it is invalid or ambiguous."""
    for pattern, dropped in SPELLINGS:
        if re.fullmatch(pattern, text.strip()):
            value = Decimal(re.sub(dropped, "", text.strip()))
            return int(value) if value <= MAX_COUNT and value == int(value) else None
    return None
