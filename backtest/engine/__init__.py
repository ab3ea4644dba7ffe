"""The event loop: when to decide, what to hold, and when the trades fill."""
