"""One moving model of a jet, fitted to the maps or visibilities of all its epochs at once.

Read in this order: `model` (what is fitted), `epochs` (to what), `likelihood` and `prior` (by what
measure), `fit` (least squares), `propose`, `moves` and `starts` (what is tried), `incumbent`,
`rounds` and `search` (what is kept), `errors` and `solution`.

Lengths are in mas, times in years and fluxes in Jy throughout.
"""
