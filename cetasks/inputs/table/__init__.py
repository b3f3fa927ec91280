"""The one reader of users' tables, for cetrack's components and the fitters' estimates.

`sheet.read_sheet` turns a file or a table in memory into named columns. It knows layouts, and
nothing of what the columns mean. astropy reads the formats that describe themselves; `delimited`
and `latex` split typed text into rows, and `layout` finds the header among them. Callers then use
`headings` for a column's name and unit, and `cells` for its numbers.
"""
