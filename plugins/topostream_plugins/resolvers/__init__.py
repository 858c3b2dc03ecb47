"""Resolvers: a spectrum in, a graph out."""
