"""Results for people to read: HTML, charts and terminal tables."""
