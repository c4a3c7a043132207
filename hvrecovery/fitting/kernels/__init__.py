"""Fits by kernels, with one covariance for all coordinates of a field.

`regression` turns the inputs into `features`, has `likelihood` learn a covariance with its
directions, and gives a `response`. `choice` says where that would gain most from further solves.

Two questions keep a kernel of their own, since this one does worse on their benchmarks. Risk's
`gaussian_process` gives intervals that hold at a jump, and calibration's `local` fit makes fewer
false modes where a response levels off.
"""
