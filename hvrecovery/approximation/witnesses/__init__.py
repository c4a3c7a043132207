"""Each statistic from the better of two witnesses, the response and the solves, with its interval.

The solves give an unbiased estimate, in which their held-out predictions are a control variate.
The response's own number stands if it is within half a standard error of that, and is otherwise
moved there. docs/mathematics.md has the formulas.
"""
