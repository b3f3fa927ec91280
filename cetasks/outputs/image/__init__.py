"""What only cefit writes: imfit's dictionary, report, summary and estimates, and the figure."""
