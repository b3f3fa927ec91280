"""UVFITS files and MeasurementSets as arrays of Stokes I."""
