"""Many fits: suites, batches, the review panel's rule, simulation studies and power."""
