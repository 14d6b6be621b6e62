"""What was likely meant by a line that is not TOML: habits from R, other locales, or pasting."""

import re
import unicodedata
from collections.abc import Container, Iterator

_NUMBER = r"-?\d+(?:\.\d+)?"
_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*""")
_RANGE = re.compile(r"[=\[,(] *(\d{1,9}) *: *(\d{1,9})\b")
_UNITS = "d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?|h|hrs?|hours?|mins?|minutes?"
#: In a list such as [0,6, 0,8], the spaces show that some of the commas are decimal marks.
_COMMA_LIST = re.compile(
    r"(\w+) *= *(\[ *(?:-?\d+(?:,\d\d?)?, +)*-?\d+,\d{1,4}(?:, +-?\d+(?:,\d{1,4})?)* *\]"
    r"|\[ *0,\d+(?:,0,\d+)+ *\])"
)
_HINTS = {
    r"^```": "delete the lines of ``` around the text",
    r"^\[design\]": "for several designs, start each with [[design]]",
    r"[“”„‘’«»]": 'use straight quotes ("), not curly ones',
    r"<-": "write = in place of <-",
    r"\b(seq|rep|seq_len)\(": "write out each value of the list, as in [20, 30, 40]",
    r"\blist\(|\bc\([^)]*=": "write named values in braces, as in { placebo = 0.6, new = 0.8 }",
    r"\bc\(|= *\(": "write a list in square brackets, as in [0.6, 0.8], in place of c(...)",
    r"[=,\[] *(True|False|TRUE|FALSE|T|F)\b": "write true or false in small letters",
    r"= *(NULL|NA|None)\b": "to give no value, leave the key out",
    r"= *$": "give a value, or leave the key out",
    r"\dL\b": "write a whole number with no L",
    r"[=,\[] *\d+ */ *\d": "write a fraction as a decimal, such as 0.6667",
    r"= *[1-9]\d{0,2}([, ]\d{3})+\b": "write 10000, with no comma or space",
    r"\[[^\]]*;": "separate values with commas, and write decimals with a point, as in [0.6, 0.8]",
    r"[=,\[] *-?\.\d": "put a 0 before the decimal point",
}


def code_of(text: str) -> str:
    """Return the text without comments, and with every quoted text emptied."""
    text = re.sub(r'(?s)"{3}.*?"{3}' r"|'{3}.*?'{3}", lambda m: "\n" * m[0].count("\n"), text)
    return _TEXT_OR_COMMENT.sub(lambda match: "" if match[0][0] == "#" else '""', text)


def advice_on_line(line: str) -> str:
    code = code_of(line).strip(" \t")
    fixes = [fix for pattern, fix in _HINTS.items() if re.search(pattern, code)]
    fixes += filter(None, [advice_on_range(code), advice_on_number(code.partition("=")[2])])
    if not fixes and (found := re.search(r"[^\w\t -~]|[\uff00-\uffef]", code)):
        odd = found[0]
        name = unicodedata.name(odd, "control character").lower()
        fixes.append(f"it holds a {name} (U+{ord(odd):04X}); type the line again")
    if not fixes and re.search(r"=[ \[]*[^\W\d]", code):
        return "put text in quotes"
    return "; and ".join(fixes[:3]) or "check its brackets and quotes"


def advice_on_range(code: str) -> str | None:
    found = _RANGE.search(code)
    if not found:
        return None
    low, high = found.groups()
    return (
        f"TOML has no ranges or ratios such as {low}:{high}; list each value, as in [{low}, {high}]"
    )


def advice_on_number(text: str) -> str | None:
    """Return advice on a number with a percent sign, a unit or a decimal comma."""
    if found := re.search(rf"({_NUMBER}) *%", text.replace(",", ".") if "[" not in text else text):
        return f"write {found[1]}% as {float(found[1]) / 100:g}"
    if found := re.search(rf"({_NUMBER}) *({_UNITS})\b", text, re.IGNORECASE):
        return (
            f"write {found[1]} without the unit {found[2]!r}, and give every time and rate of the "
            "file in the same unit"
        )
    if found := re.fullmatch(r" *(-?\d+),(\d+) *", text):
        return f"write {found[1]}.{found[2]}, with a decimal point and no comma"
    return None


def ranges(text: str) -> Iterator[tuple[int, str]]:
    """Yield the line and advice for each range that TOML would take for a time of day."""
    for number, code in enumerate(code_of(text).split("\n") if ":" in text else (), start=1):
        if advice := advice_on_range(code):
            yield number, advice


def decimal_commas(text: str, named_arms: Container[int] = ()) -> Iterator[tuple[str, str]]:
    """Yield the key and a warning for each list that seems to be written with decimal commas.

    A list such as [0,0,0,5] is meant as it stands if the file names so many arms.
    """
    for key, typed in _COMMA_LIST.findall(code_of(text)):
        parts = re.findall(r"-?\d+", typed)
        spaced = ", " in typed
        if set(parts) == {"0"} or (len(parts) in named_arms and not spaced):
            continue
        if spaced or (re.match(r"\[ *0,", typed) and len(parts) > 2):
            meant = re.sub(r"(\d+),(\d+)", r"\1.\2", typed)
            read = f"{key} = {typed} was read as {len(parts)} numbers"
            yield key, f"{read}. For decimals, write {meant}, with points."
