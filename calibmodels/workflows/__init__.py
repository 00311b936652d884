"""Many fits: batches, tests by simulation, the review panel's rule, simulation studies and power.

Each sends plain arrays to its workers, gives every replicate its own random stream, and records a failure as text.
"""
