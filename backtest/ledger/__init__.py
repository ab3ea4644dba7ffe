"""Shares, cash, orders and what they cost."""
