"""One module for each output format, all fed from `result.Fit`."""
