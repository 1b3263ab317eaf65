"""Readers of the files that users bring: traces, matrices, and the tables that hold them."""
