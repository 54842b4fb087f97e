"""Runs, the files that they read and write, and the command line."""
