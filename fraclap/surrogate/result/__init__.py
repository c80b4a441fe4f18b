"""A trained network as a solution, with its derivatives and its error."""
