"""Draws the README's pictures: `python scripts/pictures.py`."""

from pathlib import Path

import stim

import qecid

DOCS = Path(__file__).resolve().parent.parent / "docs"

if __name__ == "__main__":
    theorem = qecid.verify_sizes("bicycle:L,M:x3+y+y2:y3+x+x2")
    theorem.figures()["Every size"].savefig(DOCS / "sizes.png", dpi=90, bbox_inches="tight")
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=6)
    model = qecid.load(circuit, add_noise=0.002, noise="gates", tie_by="parts")
    device = dict.fromkeys(model.parameters, 0.002) | {"CX 11 10": 0.02}
    fit = qecid.estimate(model, qecid.sample(model, at=device, shots=200_000, seed=1), ranges=True)
    fit.figures()["On the device"].savefig(DOCS / "chip.png", dpi=110, bbox_inches="tight")
