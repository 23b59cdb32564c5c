"""One folder for each paper: its parameters, its printed numbers, its errata and its audit."""
