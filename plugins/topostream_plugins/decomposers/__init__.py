"""Decomposers: a matrix in, its sparse and low-rank parts out."""
