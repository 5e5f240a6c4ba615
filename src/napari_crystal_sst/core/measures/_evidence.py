"""From the evidence for a feature to the confidence in it. Every list is cut here, and nowhere before."""

import numpy as np

#: A feature is listed from this confidence on, and is doubtful below the second.
LISTED, SURE = 0.5, 0.9


def confidence(evidence: np.ndarray, needed: float) -> np.ndarray:
    """From 0 to 1: ½ with the evidence that is `needed`, and 0.9 with twice that. It ranks, and is no probability."""
    odds = (np.clip(evidence, 0, 1e3 * needed) / needed) ** np.log2(SURE / (1 - SURE))
    return odds / (1 + odds)
