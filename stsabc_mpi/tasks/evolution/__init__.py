"""Private. The evolution of a form that the user gives."""
