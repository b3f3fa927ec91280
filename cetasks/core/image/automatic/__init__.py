"""`ncomp='auto'`: choosing the number of components."""
