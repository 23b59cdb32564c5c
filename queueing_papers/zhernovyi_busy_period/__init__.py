"""Zhernovyi, Kopytko and Zhernovyi."""
