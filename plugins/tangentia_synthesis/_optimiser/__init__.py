"""The descent from one stable start: what it lowers, and how."""
