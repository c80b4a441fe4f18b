"""Functions whose fractional Laplacian is elementary, in coordinates y of which the domain has size 1."""
