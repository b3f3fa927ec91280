"""Forced photometry: the fluxes of sources whose places and shapes are given.

- `field.py` measures one plane: it sorts the targets into groups that overlap, and solves each.
- `stamp.py` is that linear problem, on the pixels around one group.
- `noise.py` measures the noise around the targets, and its correlation.
- `neighbours.py` finds bright sources that are not in the list.
- `joint.py` fits places and shapes to the stamps of many planes.
- `matching.py` says which sources overlap, and which detections are one source.

A source's *geometry* is five numbers: its offsets east and north from the given place in
arcseconds, and the entries ee, en and nn of its covariance before the beam in square arcseconds.
"""
