"""Everything that the tasks write: result dictionaries, reports, tables, images and figures.

`plan` turns a call's arguments into a list of files, and `staging` writes them so that a failure
loses nothing. `formats` lists the exports, each of which has a module here. What only one kind of
fit writes is in `image/`, `visibility/` or `track/`.
"""
