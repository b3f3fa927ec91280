"""Tables of components, as people save them, for cetrack."""
