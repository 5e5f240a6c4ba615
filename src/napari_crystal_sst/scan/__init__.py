"""Take the scan out of one image, or out of several of one scene."""
