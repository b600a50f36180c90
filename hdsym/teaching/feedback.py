"""What a student is told: in the terms of their own answer, and never with the solution."""

from __future__ import annotations

import re
import traceback
from dataclasses import dataclass
from typing import Any

from hdsym.display import as_html, as_text, card, printable
from hdsym.errors import NeedsFloats, is_users
from hdsym.reading.floats import Expr
from hdsym.verification import Verdict

_SAFE_TO_TELL = (
    "the sign is flipped",
    "it is right",
    "it is swapped",
    "the formula leaves",
    "the formula has no value",
)
_WITHOUT_DETAIL = (
    "a constant factor is off",
    "a constant is rounded",
    "a term is missing",
    "a factor is missing",
)
PROVED = "proved."
NO_VALUE = "where your answer has no value"
_POLES = re.compile(
    "poles of the formula, within (.*)|points with (.*), where the rule has no value"
)
_OUR_CLASSES = r"(hdsym[\w.]*\.)?\b(Traced|Term|Test|Condition|Dummy)\b"
_MENDS = {
    r"for \^": "For a power, Python writes **.",
    r"name '(np|math|hd|sp)' is not defined": "Run the cell with the imports.",
    r"name '(sin|cos|tan|exp|log|sqrt|pi)' is not defined": "Put np. before the name.",
    r"name '.*' is not defined": "Check the spelling, and run the cell that defines it.",
    r"'(float|int|number)' object is not callable": "For a product, Python needs a *.",
    r"'(bool|float)' object has no attribute 'astype'": "For numbers too, write 1.0 * (a > 0).",
    r"'(tuple|pair)'": "This is a tuple: take it apart first, as in a, b = pair.",
    r"float array|array element|into a (plain )?float": "Name the part that you mean, as in y.ddx.",
}


@dataclass(frozen=True, repr=False)
class Feedback:
    """`status` is "correct", "wrong", "unreadable", "undecided" or "unanswered".

    Only "correct" is true. `reading` holds the formulas that the answer was read as.
    """

    status: str
    message: str
    hint: str = ""
    counterexample: dict[Expr, Expr] | None = None
    reading: tuple[Expr, ...] = ()
    points: float = 0
    out_of: float = 0
    needs_review: bool = False
    """Some part was neither proved nor refuted, so a person should look at it."""

    def __bool__(self) -> bool:
        return self.status == "correct"

    def _lines(self) -> list[tuple[str, list[Any]]]:
        reading = [piece for entry in self.reading for piece in (", ", entry)][1:]
        partial = 0 < self.points < self.out_of
        lines = {
            self.status: [self.message],
            "read as": reading,
            "points": [f"{round(self.points, 2):g} of {self.out_of:g}"] * partial,
            "hint": [self.hint] * bool(self.hint),
        }
        return [(label, pieces) for label, pieces in lines.items() if pieces]

    def __repr__(self) -> str:
        lines = (f"{label}: {''.join(map(as_text, pieces))}" for label, pieces in self._lines())
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        (status, message), *rest = self._lines()
        body = "".join(f"<br><i>{label}:</i> {as_html(*pieces)}" for label, pieces in rest)
        colour = {"correct": "proved", "wrong": "refuted"}.get(self.status, "")
        return card(colour, f"<b>{status}:</b> {as_html(*message)}{body}")


class Told(Exception):
    """Ends the grading of an answer, or of a part, with feedback."""

    def __init__(self, status: str, message: str) -> None:
        self.feedback = Feedback(status, plainly(message))


UNANSWERED = "unanswered", "replace the ... with your answer, and run the cell again."


def plainly(message: str) -> str:
    message = re.sub(r"⟨an? (number|array) that is being traced⟩", "…", message)
    message = re.sub(r"(hdsym[\w.]*\.)?\b(Tensor|_View)\b", "array", message)
    return re.sub(_OUR_CLASSES, "number", message).replace("_Parts", "tuple")


def about_an_error(error: BaseException) -> str:
    """What went wrong in the student's code, where, and what may mend it."""
    frames = zip(
        traceback.walk_tb(error.__traceback__),
        traceback.extract_tb(error.__traceback__),
        strict=True,
    )
    own = [summary for (frame, _), summary in frames if is_users(frame.f_globals)]
    place = f" in line {own[-1].lineno}" + f", “{own[-1].line}”" * bool(own[-1].line) if own else ""
    text = plainly(str(error))
    text = text.partition(". ")[0] if isinstance(error, NeedsFloats) else text
    mend = next((mend for pattern, mend in _MENDS.items() if re.search(pattern, text)), "")
    return f"your code stops{place}, with {type(error).__name__}: {text}. {mend}".strip()


def _briefly(x: Any) -> Any:
    return f"{float(x):.6g}" if getattr(x, "is_Rational", False) and x.q > 10**6 else x


def from_verdict(verdict: Verdict, *, on_arrays: bool = False, is_secret: bool = True) -> Feedback:
    if verdict:
        poles = [m[1] or m[2] for m in map(_POLES.match, verdict.excluded) if m]
        but = f"proved, except for points with {', or '.join(poles)}, {NO_VALUE}."
        return Feedback("correct", but if poles else PROVED)
    if verdict.status == "undecided" and verdict.sizes:
        sizes = "; ".join(", ".join(f"{k} = {n}" for k, n in s.items()) for s in verdict.sizes)
        cause = verdict.leftover[0].removeprefix("for every size: ")
        message = (
            f"proved at small sizes ({sizes}), but not for every size: {cause}. "
            "Operations on whole arrays are easier to prove than loops."
        )
        return Feedback("undecided", plainly(message))
    if verdict.status == "undecided":
        # Once the formulas have been compared, what is left over may give the solution away.
        hidden = verdict.evidence and not on_arrays or not verdict.leftover
        cause = ". Try to write it more simply." if hidden else f": {verdict.leftover[0]}."
        return Feedback("undecided", plainly(f"found neither a proof nor a counterexample{cause}"))
    m = verdict.mistakes[0]
    point = ", ".join(f"{s} = {_briefly(x)}" for s, x in m.point.items())
    subject = "your answer" if m.entry == "answer" else f"your {m.entry}"
    if on_arrays or not is_secret or getattr(m.correct, "free_symbols", True):
        message = f"at {point} {subject} gives {m.claimed}, but it should be {m.true}."
    else:  # the true number is the solution
        message = f"{subject} gives {m.claimed}, which is not it."
    # A diagnosis may hold the missing term, which would give the solution away.
    short = next((d for d in _WITHOUT_DETAIL if m.diagnosis.startswith(d)), "")
    told = (
        m.diagnosis if m.diagnosis.startswith(_SAFE_TO_TELL) or on_arrays and not short else short
    )
    return Feedback("wrong", message + f" {told[:1].upper()}{told[1:]}." * bool(told), "", m.point)
