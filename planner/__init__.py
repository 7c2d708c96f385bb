"""Turns a recipe into a task graph, and drives that graph."""
