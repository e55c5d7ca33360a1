"""Tells the user what a reader leaves out, since any of it could carry a rule."""

import re
import warnings
from collections.abc import Iterable

from jaxperm._files.text import plain_words
from jaxperm._support._errors import Note

_MOST_NAMED = 12
# Words for times, limits, order, kinds of load, directions, and further costs.
_RULE_WORDS = re.compile(
    r"times?|windows?|tw\d?|open(s|ing)?|clos(e[sd]?|ing|ures?)|ready|due|earliest|latest|deadlines?|hours?"
    r"|minutes?|durations?|service|start|end|until|shifts?|breaks?|days?|periods?|frequency|freq|horizon|delay"
    r"|max(?!speed)\w*|min|minimum|limits?|capacity|budget|range|battery|energy|power|fleets?|vehicles?|trucks?"
    r"|priority|before|after|preced\w+|requir\w+|mandatory|must|optional|skills?|availab\w+|active|enabled"
    r"|allowed|forbid\w*|restrict\w*|banned|blocked|access|exclu\w+|(in)?compatib\w+|rules?|constraints?"
    r"|pick_?ups?|deliver\w+|backhauls?|weights?|volume|pallets?|load|demand\d*|quantity|depots?|units?"
    r"|direct(ed|ion)|one_?way|turns?|reverse|backward|forward|wind|speed|travel|distances?"
    r"|costs?|tolls?|fees?|price|penalty|prize|profit|reward|probability|protected|defended|burning|fires?"
)


def looks_like_a_rule(name: str) -> bool:
    words = re.findall(r"[a-z]+\d?", plain_words(name))
    return any(_RULE_WORDS.fullmatch(word) for word in [*words, "_".join(words)])


def report_ignored(place: str, noun: str, names: Iterable[str], suspects: Iterable[str] = ()) -> None:
    """A warning for those that look like rules, or are among the `suspects`, and a note for the rest."""
    distinct, suspects = list(dict.fromkeys(names)), set(suspects)
    rules = [name for name in distinct if name in suspects or looks_like_a_rule(name)]
    if rules:
        doubt = "If it holds" if len(rules) == 1 else "If they hold"
        warnings.warn(f"{place}: {_ignored(noun, rules)}. {doubt} a rule, plans may break that", stacklevel=2)
    if others := [name for name in distinct if name not in rules]:
        warnings.warn(f"{place}: {_ignored(noun, others)}", Note, stacklevel=2)


def _ignored(noun: str, names: list[str]) -> str:
    shown = [repr(name[:60]) for name in names[:_MOST_NAMED]]
    if len(names) == 1:
        return f"the {noun} {shown[0]} is ignored"
    last = f"{len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else shown.pop()
    return f"the {noun}s {', '.join(shown)} and {last} are ignored"
