"""What turns a notebook into a checked reproduction: parameters, tables, figures, claims, runs."""
