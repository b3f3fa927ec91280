"""What a fit to visibilities writes besides the formats that it shares with maps."""
