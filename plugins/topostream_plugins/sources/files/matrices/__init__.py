"""NumPy and MATLAB files, whose samples stand in matrices."""
