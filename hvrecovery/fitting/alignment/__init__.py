"""Fit curves whose features move along an axis, by moving them back first.

`lines` finds an output's axes, and `curves` writes its snapshots as small arrays along one. `warps`
finds how far each curve is shifted or stretched. `regression` fits those amounts and the aligned
curves apart, and `response` puts the two together again. `entrant` enters that in the default fit.
"""
