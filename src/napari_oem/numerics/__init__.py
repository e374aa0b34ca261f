"""What knows nothing of bundles.

Offers compiled loops and their threads (`compiled`), precomputed local weights (`stencil`), nearest
neighbours, robust statistics, the rule for a channel axis, and a small cache.
"""
