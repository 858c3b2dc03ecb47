"""Removes the trends and forced oscillations that would pass for hidden nodes."""
