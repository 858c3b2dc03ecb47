"""Sources: where record batches come from."""
