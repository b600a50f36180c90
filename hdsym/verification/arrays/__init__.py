"""Claims about functions of arrays, at given shapes and for every size."""
