"""Finds the table in a file, whatever program wrote it.

The steps are, in order: `unpacking`, `lines`, `cells`, `layout` and `columns`.
"""
