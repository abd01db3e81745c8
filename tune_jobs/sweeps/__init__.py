"""The machinery behind the study scripts and the `spgg` command."""
