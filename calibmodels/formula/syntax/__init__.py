"""Formula text to terms, with no data: an ``Expression`` is a factor, and ``Terms`` are products of them."""
