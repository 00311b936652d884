"""ICES DATRAS exchange files: HH records of hauls, HL records of lengths and CA records of aged fish.

``records`` splits a file into a table of text for each kind of record, under the names in ``fields``. ``hauls``,
``catches`` and ``ages`` give those tables their meaning, by the vocabularies in ``codes``. The last two share the
species and lengths of ``fish``. ``counts`` has the arithmetic of raising, and ``recording`` asks whether a species
without a record was looked for. ``reader`` joins the steps, and gives their ``notes`` as one warning.
"""
