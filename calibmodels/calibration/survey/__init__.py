"""The parts of ``survey_index``: the design, its stations, what converts each measure, and signs of a slip."""
