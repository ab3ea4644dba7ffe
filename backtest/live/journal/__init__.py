"""The journal's file, and what it knows of real accounts."""
