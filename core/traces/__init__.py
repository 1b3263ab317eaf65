"""The one reader of measured traces: from a logger's export to a signal in time.

`layout` finds the table in the text, `table` hands out its cells, `values` and `clock` turn them
into numbers and seconds, and `source` is what a scenario holds.
"""
