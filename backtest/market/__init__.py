"""A dataset put on one timeline, as arrays that never look ahead."""
