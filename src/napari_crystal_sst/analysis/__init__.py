"""One image, a movie or tiles, from the checked input to the result."""
