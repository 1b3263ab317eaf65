"""Presents a run as one HTML page. Start at `report`; `page` has the parts of any report."""
