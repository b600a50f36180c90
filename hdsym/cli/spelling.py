"""Mathematical signs in plain letters, for a terminal whose encoding does not have them."""

from __future__ import annotations

import codecs
import unicodedata

HANDLER = "hdsym.spelling"
_SIGNS = dict(zip("⟨⟩−─′·×δ∂ᵀ", [*"<>--'**dd", "^T"], strict=True)) | {
    "″": "''", "…": "...", "≠": "!=", "≤": "<=", "≥": ">=", "→": "->", "√": "sqrt ", "∞": "inf",
    "∇": "grad ", "Σ": "sum ", "ψ": "psi", "π": "pi", "ε": "eps", "∘": " o ", "“": '"', "”": '"',
}  # fmt: skip


def _spelt(c: str) -> str:
    plain, is_raised = unicodedata.normalize("NFKC", c), "<super>" in unicodedata.decomposition(c)
    if c in _SIGNS or not plain.isascii():
        return _SIGNS.get(c) or ascii(c)[1:-1]
    return "^" * is_raised + plain


def _handler(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = "".join(map(_spelt, error.object[error.start : error.end]))
    if error.object[error.end - 1 : error.end + 1] == "∇²":
        return text.removesuffix("grad ") + "hess ", error.end + 1
    return text, error.end


codecs.register_error(HANDLER, _handler)
