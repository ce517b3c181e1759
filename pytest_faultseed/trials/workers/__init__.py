"""The processes that carry out runs, their messages and their limits, on this machine and under xdist."""
