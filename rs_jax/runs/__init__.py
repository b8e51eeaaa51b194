"""The table of runs, the events that fill it, their journal on disk, and the seeds."""
