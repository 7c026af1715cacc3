"""How `names` and `template` make one symbol of a whole value: by patterns and their replacements.

The patterns mean the same to Java and to Python's `regex`. A replacement is plain text.
"""

import unicodedata
from collections.abc import Iterator
from functools import cache

import regex

from spark_npmle.text._patterns import NEWER_LETTERS, SPACE

Rules = tuple[tuple[str, str], ...]

# All but letters, marks and digits. Unicode counts some apostrophes as letters.
NOT_IN_NAMES = rf"[^\p{{L}}\p{{M}}\p{{N}}{NEWER_LETTERS}]++|[\u02b9-\u02bf]++"

# What follows `plain_letters`: the letters that are written as two, and accents that stand apart.
_LIGATURES = {
    "ß": "ss",
    "ẞ": "SS",
    "æ": "ae",
    "Æ": "AE",
    "œ": "oe",
    "Œ": "OE",
    "þ": "th",
    "Þ": "TH",
}
_LIGATURES |= {each: unicodedata.normalize("NFKD", each)[:2] for each in "ĳĲﬀﬁﬂ"}
NAME_RULES: Rules = (*_LIGATURES.items(), (r"(?<=[A-Za-z])\p{M}++", ""))

_LATIN_BLOCKS = (range(0xC0, 0x250), range(0x1E00, 0x1F00))
_WITH_ACCENT = regex.compile(r"LATIN (SMALL|CAPITAL) LETTER ([A-Z]) (?:WITH (?!SMALL)|BAR)")

MASK = "<*>"

# The first rule of `template`, which RE2 reads too. It leaves few lines distinct, so an engine can
# count them before the slower rules run. Those see every number as 0.
DIGITS = ("[0-9][0-9A-Za-z]*", "0")

_FIRST, _LAST = "(?<![0-9A-Za-z])", "(?![0-9A-Za-z])"
_HEX = "[0-9A-Fa-f]"
_DAY = "(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)(?:s?day|nesday|rsday|urday)?"
_MONTH = (
    "(?:Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?"
    "|Sep(?:t|tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?)"
)
_DOMAIN = r"(?:[0-9a-z-]++\.){1,12}(?:com|net|org|edu|gov|info|biz|local|internal|[a-z]{2})"
_VARIABLE_PARTS = (
    # In a web server's log: the user, the browser and the referrer, and the URL's query.
    r"(?<= - )[^ \[]++(?= \[0/)",
    r'(?<=" 0 [0-] )"[^"]*+" "[^"]*+"',
    # In nginx's log of errors: the request that met one.
    r'(?<=referrer: "|request: "|upstream: "|open\(\) ")[^"]++',
    r'(?<=\?)[^ "?=]++=[^ "]*+',
    # The words of a timestamp, and a number's unit.
    rf"{_FIRST}(?:{_DAY}(?=,? ++(?:0|{_MONTH}))|{_MONTH}(?=\.?[ /-] ?0))",
    rf"(?<=0 )(?:[AP]M|UTC|GMT|[CEMP][SD]T|CES?T|[kKMGT]?i?B|ms){_LAST}",
    # A key's type and fingerprint.
    r"(?<=: )[A-Z]++(?= SHA0:)|(?<=SHA0:)[0-9A-Za-z+/=]++",
    # Addresses: of mail, of hosts by name, IPv6 and MAC.
    r"(?<![0-9A-Za-z_.+-])[0-9A-Za-z_.+-]++@[0-9A-Za-z-]++\.[0-9A-Za-z.-]++",
    rf'(?<=://)[^/ "]++|(?<=host=)[^ ]++|(?<=[ \[(]){_DOMAIN}(?![0-9A-Za-z_.(])',
    rf"(?<![0-9A-Za-z:]){_HEX}{{0,4}}(?::{_HEX}{{0,4}}){{2,15}}{_LAST}",
    # A UUID, and a hexadecimal id that happens to have no digit.
    rf"{_FIRST}(?:{_HEX}{{1,8}}(?:-{_HEX}{{1,4}}){{3}}-{_HEX}{{1,12}}|[a-f]{{8,}}+){_LAST}",
    # The account that runs a command, by sudo or cron.
    r"(?<= by )[^ (]++(?=\(uid=)|(?<=sudo: )[^ ]++(?= : )|(?<=: \()[^ )]++(?=\) CMD )",
    # The value of a key that names an account or a secret.
    r'(?<=(?i:user|name|login|token|session|secret|password|key|id|pwd)=)(?:"[^"]*+"|[^ ,;)]++)',
    # The account that someone logs in to.
    r"(?<=[Uu]ser )(?!from )[^ ]++|(?<= for )[^ ]++(?= from | \[preauth)",
    # Any other word with a digit in it.
    rf"{_FIRST}[-+]?[A-Za-z]*+0",
)
TEMPLATE_RULES: Rules = (
    DIGITS,
    (f"[{SPACE}]++", " "),
    *((pattern, MASK) for pattern in _VARIABLE_PARTS),
    # Masks that follow one another, as those of an address or a time do, are one.
    (r"(?<=<\*>)[-:.,/_+ ]*+<\*>", ""),
    # So are the items of a list, such as "blk_<*> blk_<*>".
    (r"(?<![^ ])(?=[^ <]*+<\*>)([^ ,]++),? (?=\1(?![^ ,]))", ""),
)


@cache
def plain_letters() -> tuple[str, str]:
    """Return the Latin letters that have an accent or a stroke, and the same letters without."""

    def pairs() -> Iterator[tuple[str, str]]:
        """Yield each such letter with its plain one, as its name in Unicode gives it."""
        yield from zip("ıðÐǣǢǽǼ", "idDæÆæÆ", strict=True)
        for letter in (chr(code) for block in _LATIN_BLOCKS for code in block):
            if named := _WITH_ACCENT.match(unicodedata.name(letter, "")):
                yield letter, named[2].lower() if named[1] == "SMALL" else named[2]

    marked, plain = zip(*pairs(), strict=True)
    return "".join(marked), "".join(plain)


def rewritten(text: str, rules: Rules) -> str:
    """Return the text with each rule's replacement in place of every match of its pattern."""
    for pattern, replacement in _compiled(rules):
        text = pattern.sub(replacement, text)
    return text


def without_accents(name: str) -> str:
    """Return a name that is in NFC without the accents and strokes on its Latin letters.

    >>> without_accents("garcía łukasz weiß")
    'garcia lukasz weiss'
    """
    return name if name.isascii() else rewritten(name.translate(_letter_table()), NAME_RULES)


@cache
def _compiled(rules: Rules) -> list[tuple[regex.Pattern[str], str]]:
    """Return the rules with their patterns compiled."""
    return [(regex.compile(pattern), replacement) for pattern, replacement in rules]


@cache
def _letter_table() -> dict[int, int]:
    """Return `plain_letters` as a table for `str.translate`."""
    return str.maketrans(*plain_letters())
