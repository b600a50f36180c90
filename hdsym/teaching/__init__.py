"""For courses: exercises that the verifier grades, plots, and sliders."""

from hdsym.teaching.bank import EXERCISES
from hdsym.teaching.exercises import Exercise, variant
from hdsym.teaching.feedback import Feedback
from hdsym.teaching.plots import (
    plot_calls,
    plot_enclosures,
    plot_expression_swell,
    plot_newton,
    plot_rule,
    plot_rule_in_plane,
    plot_second_derivative_terms,
    plot_step_errors,
    plot_taylor,
)
from hdsym.teaching.sparsity import plot_sparsity
from hdsym.teaching.widgets import slider, sweep
from hdsym.teaching.work import plot_work

__all__ = [
    "EXERCISES", "Exercise", "Feedback", "plot_calls", "plot_enclosures",
    "plot_expression_swell", "plot_newton", "plot_rule", "plot_rule_in_plane",
    "plot_second_derivative_terms", "plot_sparsity", "plot_step_errors", "plot_taylor",
    "plot_work", "slider", "sweep", "variant",
]  # fmt: skip
