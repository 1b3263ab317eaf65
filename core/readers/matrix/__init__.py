"""Reads a matrix that NumPy, MATLAB, Octave or a spreadsheet saved. Start at `reading`."""
