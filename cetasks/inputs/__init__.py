"""Everything that the tasks read: arguments, data and users' text files.

All of it is checked here and converted to the units of `core`, so that bad input is refused with
its cause before a fit starts. Maps are read in `image/`, visibilities in `visibility/` and tables
of epochs in `track/`. The modules at this level are shared by them.
"""
