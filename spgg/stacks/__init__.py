"""Runs that are computed together: their populations, record and cost."""
