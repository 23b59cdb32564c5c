"""Choi, Kim, Shin and Pearce (2001)."""
