"""What is kept of a run, and next year's comparison with it: the saved analysis, the log and the bridge."""
