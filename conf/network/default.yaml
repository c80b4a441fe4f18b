# The defaults of fraclap.Network: the boundary-aware network.
