"""From files to `Micrograph`s."""
