"""Fits by kernels, with one covariance for all coordinates of a field.

`regression` turns the inputs into `features`, has `likelihood` learn a covariance with its
directions, and gives a `response`. `choice` says where that would gain most from further solves.

`gaussian_process` is risk's own. Its Matérn kernel gives intervals that hold at a jump, where
those of the other are too narrow.
"""
