"""Private. Start-up, and agreement between ranks."""
