"""Correlated-polarity noise reduction.

`functions` holds the public functions. `prepare` turns their arguments into a `job`, which runs a
`plan` in `passes`. The vote is in `votes`, and the random step is in `step_kernel`.
"""
