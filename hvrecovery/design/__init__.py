"""What to measure.

`encoding` mixes many sources into a few experiments, and `encoded_recovery` separates them again.
`certificates` and `tomography` prove that a design recovers every sparse signal. `sensors` chooses
the places whose measurements leave the least uncertainty.
"""
