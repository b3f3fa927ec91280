"""Many files into one table, with a journal and workers. Runs any task."""
