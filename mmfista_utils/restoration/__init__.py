"""`restore`: from a blurred picture to the best one we can make, with nothing to tune."""
