"""The tables, the report and the figure of ceflux."""
