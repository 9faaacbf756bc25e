"""What is wrong or suspect in an SDE."""
