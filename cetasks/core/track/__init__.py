"""Components followed through epochs: the core, the links and the motions."""
