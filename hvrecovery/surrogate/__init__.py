"""The results of the methods, and their file.

`estimate` is what all results share. `moments` is Monte Carlo's, and `surrogate` that of the other
methods; `logarithmic` is its variant for exp(polynomial). `predictor` is what questions about a
model need of a result. `sobol`, `validation` and `cautions` say what varies, and how far to trust
it. `storage` and `storage_read` write and read the file.
"""
