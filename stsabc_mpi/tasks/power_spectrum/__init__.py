"""The power spectrum of a function of the state, from solves with H + iω."""
