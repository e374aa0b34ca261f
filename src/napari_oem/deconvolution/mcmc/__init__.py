"""The Gibbs sampler. Offers `sampler.run`."""
