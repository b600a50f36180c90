"""Array code into terms: entry by entry along numbered axes, in index notation along named ones.

grid         an array of terms, and the primitives on it
slices       parts of a grid along named axes
choices      masks, positions and orders that depend on the entries
linear       what a library's own routine shows about moving and adding entries
algebra      products and linear algebra, from those primitives
fourier      discrete Fourier transforms
tensor       what the user's code sees: a grid that acts like a NumPy array
functions    the meaning of each NumPy function
calls        running a callable on tensors
"""
