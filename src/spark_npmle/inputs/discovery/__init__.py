"""From the paths that a user names to a list of files, each with its format and layout."""
