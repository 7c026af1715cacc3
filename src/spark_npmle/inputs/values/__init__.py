"""From a table's columns, of any type, to the text and counts that a model needs."""
