"""All that a verdict trusts. It imports only the standard library and FLINT.

Read it in this order:

terms        formulas and conditions, exactly as they were written
table        what is known about each function, and the rules of differentiation
special      ... for the functions of the handbooks
identities   ... and the relations among them
meaning      the value of a term in any arithmetic, and where that value is smooth
balls        the first arithmetic: numbers at one point
ratios       the second: rational functions, at all points of a case at once
intervals    ... bounds
signs        ... what a case knows about their signs
rewrites     ... exp, log, sin and the others on them
case         ... put together
rays         the third: series along a ray, for points on the border between cases
certificate  what a search hands over
checker      and the only code that turns it into "proved" or "refuted"
sizes/       a part of its own, for arrays of every size
"""
