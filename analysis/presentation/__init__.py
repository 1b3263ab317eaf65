"""Plans and results as sentences, tables and HTML."""
