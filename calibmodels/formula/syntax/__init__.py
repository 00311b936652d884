"""Formula text to terms, with no data: an ``Expression`` is one part of a term, and ``Terms`` are their products."""
