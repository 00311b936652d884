"""Seed, count and keep the replicates of a study."""

import json
import zlib
from collections import defaultdict

import numpy as np
import pandas as pd

SEED = 7411


class Run:
    """Each replicate has its own seed, so a larger `scale` extends a smaller run.

    With a `file`, each replicate's rows are added to it, and replicates that are already there are not run again.
    """

    def __init__(self, scale=1.0, file=None):
        self.scale = scale
        self.file = file
        self.done = defaultdict(list)
        if file and file.exists():
            for line in file.read_text().splitlines():
                record = json.loads(line)
                self.done[record["case"], record["replicate"]].append(record)

    def repeat(self, case, count, replicate):
        """A frame of the rows that `replicate(rng)` gives each time. An error in any of them stops the run."""
        records = []
        for number in range(max(2, round(count * self.scale))):
            if (case, number) not in self.done:
                rng = np.random.default_rng([SEED, zlib.crc32(case.encode()), number])
                rows = pd.DataFrame(replicate(rng)).assign(case=case, replicate=number)
                self._keep(case, number, rows.to_dict("records"))
            records += self.done[case, number]
        return pd.DataFrame(records)

    def once(self, case, measure):
        """A frame of the rows that `measure()` gives. It draws no random numbers, and runs once at any scale."""
        if (case, 0) not in self.done:
            self._keep(case, 0, pd.DataFrame(measure()).assign(case=case, replicate=0).to_dict("records"))
        return pd.DataFrame(self.done[case, 0])

    def _keep(self, case, number, records):
        self.done[case, number] = records
        if self.file:
            with self.file.open("a") as file:
                file.write("".join(json.dumps(record) + "\n" for record in records))
