"""What the terminal, notebooks, plots and the dashboard share in showing a result."""
