"""The delayed family: directed links of either sign, each at its own lag."""
