"""Text, SymPy, callables, JAX and PyTorch, each into the kernel's terms. Nothing is simplified."""

from hdsym.errors import UnsupportedError


class Unreadable(UnsupportedError):
    """Something cannot be read for certain. The message names it, and the verdict is undecided."""


class NeedsShapes(Unreadable):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"the function uses {what}, and so is not read as elementwise. "
            "A claim about arrays needs shapes="
        )


WITH_CUTS = ("sqrt", "log", "log10", "asin", "acos", "acosh", "atanh")


class LeavesTheReals(Unreadable):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"cmath.{name} has values where the real function has none. "
            f'Use math.{name}, or domain="complex"'
        )


class TooLarge(Unreadable):
    """Even to print the formula may take for ever."""


class NeedsNumbers(Unreadable):
    def __init__(self, what: str) -> None:
        super().__init__(f"{what} cannot be read for every size")
        self.what = what


def first_line(error: BaseException) -> str:
    """An error's gist."""
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
