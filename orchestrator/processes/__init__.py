"""Starts, watches and ends all of racnet's processes. `child.py` is the place to begin reading."""
