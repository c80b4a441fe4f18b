# The defaults of fraclap.Network: the boundary-aware network.
defaults:
  - /built_in_network@_here_
