"""Carries out jobs."""
