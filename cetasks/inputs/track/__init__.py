"""Reading cetrack's inputs.

`catalogue` reads any tables of components into one, using `columns` for the meaning of headings and
`times` for dates. `groups` splits it by source and band, and `options` checks the other arguments.
"""
