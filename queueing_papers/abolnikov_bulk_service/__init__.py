"""Abolnikov and Dshalalow (1992)."""
