"""The equations of an aircraft whose aerodynamic forces are tables."""
