"""One file for each way to clear a scenario."""
