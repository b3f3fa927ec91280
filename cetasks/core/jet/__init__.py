"""cejet: one moving model of a jet, fitted to the maps or visibilities of all its epochs at once.

`solution.solve` has the steps. Read in this order:

    what is fitted, to what    model, epochs
    by what measure            likelihood, prior, edits, fit
    where the search starts    separate, starts
    what it tries and keeps    moves, propose, search
    what comes out             errors, solution

Lengths are in mas, times in years and fluxes in Jy throughout.
"""
