"""What the fluxes of many planes say about each source."""
