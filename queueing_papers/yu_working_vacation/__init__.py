"""Yu and Tang (2022)."""
