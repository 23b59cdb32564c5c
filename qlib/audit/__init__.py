"""What a paper's audit is written with: comparisons, the scorecard, and the errata."""
