"""What a fit to a map writes: imfit's dictionary, report, summary and estimates, and the figure."""
