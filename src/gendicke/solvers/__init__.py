"""One thin file for each public solver: convert, check, choose, run."""
