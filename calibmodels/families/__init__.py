"""Row likelihoods, jitted by JAX. See ``base`` for what a family provides."""
