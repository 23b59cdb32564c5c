"""Laws of times, batch sizes and arrivals, and the laws that solvers return."""
