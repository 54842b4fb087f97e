"""What a run returns: tables, folders, plots and the report."""
