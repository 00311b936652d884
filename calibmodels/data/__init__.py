"""Tables before any model: files (``reading``), ``Records`` of fish paired by haul, and length classes."""
