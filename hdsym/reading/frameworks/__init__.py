"""JAX and PyTorch: their graphs, run on the tensors of `reading/arrays/`.

framework      what the verifier needs of either: to trace, to run and to differentiate
from_jax       and from_torch: the two frameworks
jax_graphs     and torch_graphs: the walk through a graph
operations     and the other jax_ and torch_ modules: our meaning for each operation
values         constants and casts
watching       what a graph does not show
catching       which `except` clauses it shows faithfully
elementwise    a function that is read without `shapes`
"""
