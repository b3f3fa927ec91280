"""Components fitted to visibilities by weighted least squares, with the stations' gains.

The visibility of stations a and b at time t is modelled as

    V = g_a(t) conj(g_b(t)) sum_k S_k E_k(u, v) exp(2 pi i (u x_k + v y_k)) + noise,

where component k has the flux S, the place (x, y) and the envelope E of its shape. Start reading at
`solve.py`. `fourier.py` has the sum, `gains.py` says how the g enter the fit, and `residual.py`
compares a model with all the data. `binned.py` is the cheap stand-in on which the search runs.
`refits.py` widens the errors for the other models that the data allow. Spectra, light curves and
polarisation are one linear problem, in `linear.py`.
"""
