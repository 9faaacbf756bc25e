"""Private. The continuum SEO on the wave vectors with |q| <= K."""
