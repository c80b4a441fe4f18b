"""The fractional Laplacian in bounded domains: walks give u at points, a network gives it everywhere."""
