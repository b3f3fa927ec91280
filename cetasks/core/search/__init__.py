"""The default search for the best sum of Gaussians, on maps and visibilities alike.

Start at hybrid.py. propose.py places a new component by cross-entropy, polish.py takes a model to
its nearest minimum, and order.py chooses the number of components. protocol.py says what the search
needs of its data.
"""
