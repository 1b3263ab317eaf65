"""`up`: a run as a fleet of processes, with its supervisor, its metrics and its live faults."""
