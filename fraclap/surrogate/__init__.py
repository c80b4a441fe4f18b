"""The network that is trained on the walks, and the solution that it becomes."""
