"""From ranks to verdicts: reasons, twins, learnable combinations and cures."""
