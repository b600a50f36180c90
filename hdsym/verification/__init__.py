"""The verifier's ways in. `docs/verification.md` says what it claims and what it trusts."""

from hdsym.verification.accuracy import accuracy
from hdsym.verification.arrays.verify import verify_jvp, verify_vjp
from hdsym.verification.define import rule
from hdsym.verification.frameworks import verify_jax, verify_torch
from hdsym.verification.verdict import Verdict
from hdsym.verification.verify import verify, verify_overload

__all__ = [
    "Verdict",
    "accuracy",
    "rule",
    "verify",
    "verify_jax",
    "verify_jvp",
    "verify_overload",
    "verify_torch",
    "verify_vjp",
]
