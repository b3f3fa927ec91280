"""The numerics, on arrays alone: no CASA, and no files but a checkpoint and the learned link model.

  optimise     cross-entropy and Levenberg-Marquardt, for any function
  model        Gaussians, their parametrisations and limits
  search       the default search and the choice of N, for any data
  image        fits to maps; start at solve.py
  visibility   fits to visibilities; start at solve.py
  paper        the search of Caproni et al. (2011), as published and with a full covariance
  track        components linked through epochs, and paths fitted to all epochs at once

"The paper" is Caproni et al. (2011), ApJ 736, 68. Where a comment names a benchmark, such as
`real`, `python -m validation real` runs it from a clone of the repository.
"""
