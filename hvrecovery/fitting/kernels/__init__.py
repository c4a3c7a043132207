"""Fits by kernels: `learnt_metric` gives a response, and `gaussian_process` a number's variance."""
