"""Text for LaTeX. This needs no SymPy, so every field can use it."""

import itertools

# Each stands outside \text, where LaTeX and MathJax agree on how to write it.
_LATEX = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\backslash ",
    "^": r"\hat{}",
    "~": r"\sim ",
    "<": "<",
    ">": ">",
    "|": "|",
    "δ": r"\delta ",
    "∂": r"\partial ",
    "₁": "{}_1",
    "₂": "{}_2",
    "·": r"\cdot ",
}


def latex_text(text: str) -> str:
    """Text that stays text in LaTeX's mathematics mode."""
    runs = itertools.groupby(text, _LATEX.__contains__)
    return "".join(
        "".join(map(_LATEX.__getitem__, run)) if special else r"\text{" + "".join(run) + "}"
        for special, run in runs
    )
