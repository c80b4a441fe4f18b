"""The networks, and the choice of their inputs."""
