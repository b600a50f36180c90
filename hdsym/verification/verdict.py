"""The verdict, and how it reads in a terminal and in Jupyter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from hdsym.display import CELL, Outline, as_data, as_html, as_prose, as_text, card, printable
from hdsym.reading.floats import Expr

Status = Literal["proved", "refuted", "undecided"]
Line = tuple[str, list[Any]]
"""A label, and pieces that are text or SymPy formulas."""


def _listed(x: Any) -> Any:
    return f"[{', '.join(as_text(_listed(item)) for item in x)}]" if isinstance(x, list) else x


@dataclass(frozen=True)
class Mistake:
    """One wrong entry, with a point at which its formula and the truth differ."""

    entry: str
    formula: Expr
    correct: Expr
    point: dict[Expr, Expr]
    claimed: str
    true: str
    diagnosis: str = ""


@dataclass(frozen=True, repr=False)
class Verdict:
    """What `hd.verify` found. It is true only if the claim is proved.

    >>> verdict = hd.verify(hd.cos, hd.sin)
    >>> verdict.status, verdict.counterexample, verdict.mistakes[0].diagnosis
    ('refuted', {x: 1}, 'the sign is flipped')
    """

    status: Status
    subject: Any = ""
    """What was checked: the value's formula, or a name."""
    domain: str = ""
    where: Any = None
    counterexample: dict[Expr, Expr] | None = None
    mistakes: list[Mistake] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    axioms: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    excluded: list[str] = field(default_factory=list)
    """The thin sets that a proof leaves out."""
    leftover: list[str] = field(default_factory=list)
    evidence: str = ""
    notes: list[str] = field(default_factory=list)
    name: str = ""
    """The rule's name, if it has one."""
    is_axiom: bool = False
    """The claim only restates one of the verifier's axioms."""
    claim: str = ""
    """What was claimed, as a sentence."""
    explanation: Callable[[], Outline] | None = field(default=None, compare=False)
    sizes: list[dict[str, int]] = field(default_factory=list)
    """If a claim for every size is undecided: the sizes at which it is proved."""

    def explain(self) -> Outline:
        """The proof that the kernel checked, case by case; or the counterexample, or what is open.

        >>> hd.verify(abs, np.sign).explain()
        Proved: d/dx |x| = sign x, for all real x.
        ...
            If x < 0: the value is smooth. Formula and derivative both reduce to -1.
        ...
        """
        if self.explanation:
            return self.explanation()
        parts = [
            Outline("".join(map(as_prose, [label and f"{label}: ", *pieces])))
            for label, pieces in self._lines()
        ]
        return Outline(f"{self.status.title()}: {''.join(map(as_prose, self._headline()))}.", parts)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"explanation": None}  # a certificate does not leave its process

    def __bool__(self) -> bool:
        return self.status == "proved"

    def _headline(self) -> list[Any]:
        name = f"{self.name}, " if self.name else ""
        if self.claim:
            return [name, self.claim, " (an axiom, restated)" * self.is_axiom]
        return [name, self.subject, {"real": " over ℝ", "complex": " over ℂ"}.get(self.domain, "")]

    def _lines(self) -> Iterator[Line]:
        for m in self.mistakes:
            point = [piece for s, x in m.point.items() for piece in (", ", s, " = ", _listed(x))][
                1:
            ]
            yield m.entry, [f"is wrong: {m.diagnosis}" if m.diagnosis else "is wrong"]
            for label, formula in (("  given", m.formula), ("  right", m.correct)):
                yield from [(label, [formula])] * (formula != "")
            yield "  at", [*point, f" the formula gives {m.claimed}, but the truth is {m.true}"]
        sections = {
            "left over": self.leftover,
            "evidence": [self.evidence] if self.evidence else [],
            "steps": self.steps,
            "axioms": self.axioms,
            "assumes": self.assumptions,
            "leaves out": self.excluded,
            "notes": self.notes,
        }
        for label, texts in sections.items():
            yield from ((label if k == 0 else "", [text]) for k, text in enumerate(texts))

    def __repr__(self) -> str:
        lines = list(self._lines())
        width = max((len(label) for label, _ in lines), default=0)
        body = (f"  {label:<{width}}  {''.join(map(as_text, pieces))}" for label, pieces in lines)
        return "\n".join(
            map(printable, [f"{self.status}: {''.join(map(as_text, self._headline()))}", *body])
        )

    def _repr_html_(self) -> str:
        rows = "".join(
            '<tr style="background:none">'
            f'<th style="{CELL};white-space:pre;opacity:.75">{as_html(label)}</th>'
            f'<td style="{CELL}">{as_html(*pieces)}</td></tr>'
            for label, pieces in self._lines()
        )
        table = f'<table style="margin:0;table-layout:auto">{rows}</table>'
        if self:
            table = f"<details><summary>the proof</summary>{table}</details>"
        return card(self.status, f"<b>{self.status}:</b> {as_html(*self._headline())}{table}")

    def to_dict(self) -> dict[str, Any]:
        """The verdict as plain data, with formulas and numbers as text."""

        def data(x: Any) -> Any:
            return list(map(data, x)) if isinstance(x, list) else as_data(x)

        def point(p: dict[Expr, Expr]) -> dict[str, Any]:
            return {as_data(s): data(x) for s, x in p.items()}

        return {key: x for key, x in vars(self).items() if key != "explanation"} | {
            "subject": as_data(self.subject),
            "where": None if self.where is None else as_data(self.where),
            "counterexample": None if self.counterexample is None else point(self.counterexample),
            "mistakes": [
                {key: as_data(text) for key, text in vars(m).items() if key != "point"}
                | {"point": point(m.point)}
                for m in self.mistakes
            ],
        }
