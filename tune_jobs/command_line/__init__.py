"""Flags, and what each command does with them."""
