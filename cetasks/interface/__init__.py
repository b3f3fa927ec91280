"""A task's XML file as a function, a CASA shell task and a command. Knows no particular task."""
