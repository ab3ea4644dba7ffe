"""Choosing which assets to hold."""
