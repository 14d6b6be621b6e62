"""Reading a figure from a page's prose, and holding it to what ptw gives."""

import re
from decimal import Decimal

from support import ERRORS

NUMBER = r"[-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e-\d+)?%?"
_PLACE = r"\{([~<>]?)\}"
#: How far, as a share of itself, a figure that is given as "about" may be off.
_ROUGHLY = 0.15


def prose_of(page):
    """Give a page's text without examples, generated tables, quotations and links' targets.

    A paragraph, or a row of a table, is one line.
    """
    text = re.sub(r"(?ms)```.*?```|<!-- .*?<!-- end -->|^> [^\n]*", "", page)
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", text)
    return re.sub(r"(?<=[^\n|])\n *(?=[^\n|])", " ", text)


def figures_in(prose):
    """Give, with the words around them, the numbers that look like results.

    They are each "about N", and outside tables each decimal or percentage. The other numbers of
    tables are keys' defaults and limits.
    """
    found = []
    for line in re.sub(r"`[^`]*`|\b\d+\.\d+\.\d+", "_", prose).splitlines():
        figure = r"[Aa]bout \d" if line.startswith("|") else r"[Aa]bout \d|\d\.\d|\d%"
        found += [line[max(m.start() - 40, 0) : m.end() + 20] for m in re.finditer(figure, line)]
    return found


def agrees(written, relation, value):
    """Compare a figure with a number, or with an estimate and its Monte Carlo error."""
    estimate, error = value if isinstance(value, tuple) else (value, 0)
    figure = Decimal(written.replace(",", "").replace("−", "-").replace("%", "e-2"))
    rounding = 0.5 * 10.0 ** figure.as_tuple().exponent
    excess, noise = estimate - float(figure), ERRORS * error + 1e-9 * rounding
    if relation == "<":
        return excess <= noise
    if relation == ">":
        return excess >= -noise
    if relation == "~":
        return abs(excess) <= noise + max(rounding, _ROUGHLY * abs(float(figure)))
    return abs(excess) <= noise + rounding


class Quote:
    """A page's words with a place for each figure, and a function that gives the figures.

    At {} a value must round to the figure; at {~} be near it; at {<} be at most, and at {>} at
    least, the figure. The function runs after the page's examples, in their folder.
    """

    def __init__(self, words, compute):
        parts = re.split(_PLACE, words)
        self.pattern = re.compile(f"({NUMBER})".join(map(re.escape, parts[::2])))
        self._words, self._relations, self._compute = words, parts[1::2], compute

    def faults(self, prose):
        matches = list(self.pattern.finditer(prose))
        if not matches:
            return [f"the page no longer says: {self._words}"]
        values = self._compute() if len(self._relations) > 1 else [self._compute()]
        return [
            f"{match[0]}: {written} should be {value}"
            for match in matches
            for written, relation, value in zip(
                match.groups(), self._relations, values, strict=True
            )
            if not agrees(written, relation, value)
        ]
