"""Private. Figures from a result directory."""
