"""Everything that talks to casatools."""
