"""Turns one column of a logger's export into a signal in time.

A scenario holds a `source.TraceSource`, which calls `reading` with the keys of a `query`.
"""
