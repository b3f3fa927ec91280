"""Fits with the meaning that imfit gives its arguments (`ncomp=0`).

With estimates, component i stays on the source that line i points at (`estimates.py`,
`association.py`). Without them, one Gaussian is fitted to the emission around the strongest peak
(`single.py`). In both, the lowest RSS wins only among fits that are still of the right source, and
are not the wing of something unseen (`wings.py`).
"""
