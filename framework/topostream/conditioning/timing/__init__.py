"""The sampling rate, gaps, repeated rows and the chosen time ranges."""
