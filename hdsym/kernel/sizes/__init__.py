"""The kernel's part for arrays of every size: index notation.

notation     sums and other binders over indices, and their derivatives
conditions   what must be shown about divisors, roots and branches, from a term's form
squares      polynomials that are positive since they are sums of squares
normal       the normal form of a term at almost every point
checker      and the check that puts them together
"""
