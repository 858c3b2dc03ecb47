"""The diffusive family: symmetric, attracting links that act within a sample, as power lines do."""
