"""The recursion theorem and the ring laws."""

from hdsym.theorem.recursion import verify_theorem

__all__ = ["verify_theorem"]
