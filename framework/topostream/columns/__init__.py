"""What each column measures, and which columns belong to one site."""
