"""Project a linear problem on the span of its solves.

`unknowns` reads the solves, and `basis` makes a stable basis of them. `projection` assembles the
forms in that basis at any point. To do so only a few times, `formulas` reads from a form how it
depends on the inputs, and `places` evaluates what varies in space. `expansions` makes fixed terms
of that, and `graded` the many terms of a long expansion. `reduction` chooses among these for one
basis, and `reducer` puts it all together.
"""
