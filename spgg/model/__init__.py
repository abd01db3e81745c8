"""The equations, in plain NumPy: settings, graphs, games, starts, reward terms and random streams."""
