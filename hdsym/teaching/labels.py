"""What stands before an = sign: whether it is a mere name, and which entry it names."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

from hdsym.teaching.feedback import Told
from hdsym.teaching.spelling import as_function

Labels = Mapping[str, str | Callable[[str], bool]]
"""For the name of each entry, in order: a regular expression for its labels, or a test."""

_D = r"(?:[d∂δ]|\\partial|\\delta)"
_OPERATOR = rf"(\\[dt]?frac)?[{{ ]*{_D}(\^\S+?)? *(/|\}} *\{{) *{_D}|∇|\\nabla|\(.*\)'+$"
_QUOTIENT = rf"(\\[dt]?frac)?[{{( ]*{_D}[^-+*/]*(/|\}} *\{{)[( ]*{_D}[^-+*/]*"
_PART_OF_A_NAME = (
    r"(?<=[\w'}])(\((?:[^()]|\([^()]*\))*\)|\[[^][]*\])"  # arguments
    r"|_\{[^{}]*\}|(?<=\w)[nk]\+1$"  # an index
    r"|\^\{\(\w+\)\}|\^\(\w+\)\(\w+\)|\^?\*$"  # the order of a derivative, or a star
)
_ADJOINT = "(bar|overline|grad|adj|adjoint)?"
_PLAIN_WORDS = """the my final answer result formula value number of total sum error new next point
    min max minimum minimal smallest least best optimal first second third derivative slope gradient
    jacobian hessian adjoint bar grad taylor polynomial parabola true exact actual real ad autodiff
    engine computed saved needed stored""".split()
"""A label of several words is made of these. Another, such as twice or not, may change it."""


def is_label(text: str, known: Collection[str] = ()) -> bool:
    """Whether it names a quantity, as f'(x) and dy/dx do, and is no calculation, as y/3 is.

    `known` has the question's own words.
    """
    bare = re.sub(_PART_OF_A_NAME, "", text)
    if not text or re.match(_OPERATOR, text) or re.fullmatch(_QUOTIENT, bare):
        return True
    prose = re.findall(r"(?<!\S)(?!d\w\b)[a-z]{2,}(?!\S)", bare.lower()) if " " in bare else []
    if not set(prose) <= {*_PLAIN_WORDS, *" ".join(known).lower().split()}:
        return False
    first = re.match(r"\\?([a-z]+)\b *[^\s']", text)
    if first and first[1] not in ("min", "max") and as_function(first[1]):
        return False
    return not re.search(r"[-+*/^√|!<>]|^[\d.(]|frac|\.T\b", bare)


def primes(label: str) -> int:
    """The order of the derivative, for a label such as f'', f^(2)(x) or dy/dx; else 0."""
    if match := re.fullmatch(r"d(?:\^\(?(\d)\)?)? *\w/d\w(\^.*)?|\w\^\((\d)\)\(\w\)", label):
        return int(match[1] or match[3] or 1)
    return label.count("'") if re.fullmatch(r"\\?\w+'+(\(\w\))?", label) else 0


def _letters(label: str) -> str:
    """∂²f/∂x² and \\frac{d^2 f}{dx dx} are both dfdxdx."""
    text = re.sub(_D, "d", unicodedata.normalize("NFD", label).replace("\u0304", "bar"))
    text = re.sub(r"(?<=[\w'}])(?<!\^)\([\w, ]*\)$|\\[dt]?frac", "", text)
    text = re.sub(r"(?<![^\W_])d *\^[({]?2", "d", text)
    text = re.sub(r"(d *\w+)\^[({]?2", r"\1\1", text)
    return re.sub(r"[\W_]", "", text)


def by(*variables: str, of: str = "[a-zA-Z]", place: str = "") -> Callable[[str], bool]:
    """A test for the label of a derivative by these variables, or of an adjoint.

    >>> from hdsym.teaching.labels import by
    >>> [by("x")(label) for label in ("∂f/∂x", "f'_x", "dy_dx", "x_bar", "dx/dy")]
    [True, True, True, True, False]
    """
    names = [re.escape(_letters(name)) for name in variables]
    joined, below = "".join(names), "".join(f"d{name}" for name in names)
    forms = [f"d{of}{below}", f"d{below}{of}", f"d{joined}{of}", f"{of}{joined}"]
    forms += [f"[a-zA-Z]{place}"] * bool(place)
    forms += [f"dd?{joined}", _ADJOINT + joined + _ADJOINT] * (not place)
    return lambda label: bool(re.fullmatch("|".join(forms), _letters(label)))


def of_entries(outputs: int, names: Sequence[str], order: int) -> Labels:
    """The usual labels of a list of formulas, or of their derivatives of this order."""
    if not order or len(names) == 1:
        return from_patterns([rf"^\D*{k + 1}\D*$" for k in range(outputs)])
    found = {}
    for k, *columns in itertools.product(range(outputs), *[range(len(names))] * order):
        row, variables = str(k + 1) * (outputs > 1), [names[j] for j in columns]
        place = row + "".join(str(j + 1) for j in columns)
        name = f"∂{'²' * (order - 1)}f{row}/∂{'∂'.join(variables)}"
        found[name] = by(*variables, of=f"[a-zA-Z]{row}", place=place * (len(place) > 1))
    return found


def from_patterns(labels: Sequence[str] | Labels) -> Labels:
    if isinstance(labels, Mapping):
        return labels
    return {f"entry {k + 1}": pattern for k, pattern in enumerate(labels)}


def fitting(label: str, labels: Labels) -> list[int]:
    """The entries that a label may name."""
    fits = (test(label) if callable(test) else re.search(test, label) for test in labels.values())
    return [k for k, fit in enumerate(fits) if fit]


def distinct(written: Sequence[str], labels: Labels) -> list[str]:
    """Of the labels of one formula, one for each entry that they name, or else the first."""
    named = {tuple(places): label for label in written if (places := fitting(label, labels))}
    return list(named.values()) or [written[0]]


def order(written: Sequence[str], labels: Labels) -> list[int]:
    """For each entry that is asked for, the place at which the student gives it."""
    places = [
        fitting(label, labels) if label and len(labels) > 1 else [own]
        for own, label in enumerate(written)
    ]
    if sorted(places) != [[k] for k in range(len(written))]:
        raise Told(
            "unreadable",
            f"it is not clear which entries are meant by {', '.join(filter(None, written))}. "
            f"Leave out the labels, and keep the order of the question: {', '.join(labels)}.",
        )
    return sorted(range(len(written)), key=places.__getitem__)
