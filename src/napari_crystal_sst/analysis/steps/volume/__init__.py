"""From what is measured in a volume to what users see."""
