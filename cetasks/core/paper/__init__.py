"""The algorithm of Caproni et al. (2011) as published, to be read beside the paper."""
