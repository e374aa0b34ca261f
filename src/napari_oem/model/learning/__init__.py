"""Learning the prior and the noise by marginal likelihood. Offers `learn.learn`."""
