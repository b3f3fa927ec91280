"""Data that hold nothing to fit."""


class NoFit(Exception):
    """These data cannot be fitted; the message says why."""


class NoDetection(NoFit):
    """Nothing stands out of the `noise`, which is given in the data's units for an upper limit."""

    def __init__(self, message: str, noise: float = float("nan")) -> None:
        super().__init__(message)
        self.noise = noise
