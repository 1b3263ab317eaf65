"""A run as one HTML page. `page` holds the pieces that any report is made of."""
