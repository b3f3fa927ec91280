"""Data that hold nothing to fit."""


class NoFit(Exception):
    """These data cannot be fitted; the message says why."""
