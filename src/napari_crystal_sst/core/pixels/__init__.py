"""From an image as people have it to the grey values that count."""
