"""The five queues, each with its solver."""
