"""Joining new data to what is already held. Nothing here touches the disk."""
