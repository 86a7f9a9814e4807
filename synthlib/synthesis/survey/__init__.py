"""Calibrated trees: `pipeline` calls the other modules, each of which is one step."""
