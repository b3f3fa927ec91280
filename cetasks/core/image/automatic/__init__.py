"""`ncomp='auto'`: how the number of components, N, is chosen on a map by the default method.

1. `field.py` splits the map into islands of emission (`finding/islands.py`). A source that one
   Gaussian plainly explains is fitted at once (`isolated.py`).
2. `island_fit.py` grows each other island's model by one component at a time, within `limits.py`.
3. `evidence.py` turns the fall in the residual into a chi-squared, allowing for correlated noise,
   artefacts, and sources that are not Gaussian.
4. `core/search/order.py` keeps the N that minimises chi-squared + penalty * N, and stops the scan.
   The penalty is what the highest noise peak would rarely remove (`noise/background.py`).

Four steps can then change N. An island with no significant peak is dropped unless its components
remove more than their penalties (`island_fit.py`). Past `maxcomp` in all, the least significant
give way (`field.py`). Where there is model error, a component is added if it halves the residual's
power (`island_fit.py`). A source that lies almost wholly past the edge is left out (`field.py`).

The methods 'classic' and 'ce' apply step 4 to the whole plane at once (`core/paper/solve.py`).
"""
