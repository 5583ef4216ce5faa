"""Turn a table of clean cells into a capture frame.

``_selection`` first keeps the records that were asked for. The table is then read in one of three
layouts: ``_long`` has a row for each capture, ``_wide`` a row for each animal or history, and
``_totals`` a row for each occasion. The other modules are the steps of those readers. Each step
takes out of the table the columns that it finds a role for, and what remains are the covariates.
"""
