"""From anyone's pandas objects to a checked `Record`."""
