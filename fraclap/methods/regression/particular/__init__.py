"""Fits a particular solution v to the data, so that walks and network serve only the remainder u − v."""
