"""A Solution to files: store, metrics, plots, report and exports."""
