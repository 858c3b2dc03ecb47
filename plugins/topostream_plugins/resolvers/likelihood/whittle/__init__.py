"""Fits a network model to a spectrum by Whittle's likelihood, and chooses its links. It knows no model family."""
