"""What every layer shares: errors, checked ``columns``, row ``keys``, size ``limits`` and signs of ``slips``."""
