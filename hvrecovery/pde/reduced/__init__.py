"""Project a linear problem on the span of its solves.

`unknowns` reads the solves, and `basis` makes a stable basis of them. `projection` assembles the
forms in that basis at any point. To do so only a few times, `formulas` reads from a form how it
depends on the inputs, and `places` evaluates what varies in space. `reducer` puts these together.
"""
