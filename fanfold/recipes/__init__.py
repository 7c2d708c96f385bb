"""Recipes: their models, and how they are read, checked and rendered."""
