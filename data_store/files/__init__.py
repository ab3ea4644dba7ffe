"""From paths and bytes to tables of cells, whatever the container or format."""
