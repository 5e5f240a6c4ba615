"""From one frame to the next: how far the specimen has drifted, and where it has changed."""
