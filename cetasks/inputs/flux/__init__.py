"""The arguments of ceflux as targets on the sky and planes of pixels."""
