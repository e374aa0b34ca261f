"""A prior that follows the scene. Offers `evidence.Survey` and `adapt.AdaptedPicture`.

`evidence` sums up the stationary result on a `grid` of cells a pitch wide. From it a small
`network` chooses each cell's covariance, and `windows` solves each cell's Gaussian process on the
cores nearest to it. The network draws no pixel: the picture is a weighted sum of core values.
"""
