"""The Bayesian model of core values: y = Hx + w, with a Gaussian-process prior on x.

Offers `Coupling` (H), `Prior` and its `covariance`, `Observations`, the linear `System` that all
methods share, and `learning`, which fills in what a prior leaves open.
"""
