"""JAX and PyTorch: their graphs, run on the tensors of `reading/arrays/`.

framework         what the verifier needs of either: to trace, to run and to differentiate
watching          what a graph does not show
values            constants and casts
operations        the elementwise operations that both have
jax_graphs, torch_graphs, torch_elementwise, torch_arrays   our meaning for each operation
from_jax, from_torch   the two frameworks
elementwise       a function that is read without `shapes`
"""
