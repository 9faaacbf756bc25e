"""Private. From an input to spectra, phases and growth rates."""
