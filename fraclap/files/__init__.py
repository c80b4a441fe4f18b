"""Reading users' tables of numbers, and writing files safely."""
