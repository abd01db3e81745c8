"""What users give: grids, starts, networks, their own code and warm starts."""
