"""The noise model, which says what can go wrong, and the ways to make one from a code or a circuit.

Start with `noise_model`, whose `NoiseModel` is what the verifier and the estimator work on. `records` has the plain
records that describe it. The other modules are:

- Codes: `paulis`, `codes`, `built_in_codes`, and `code_noise` for the noise on them.
- Reading a circuit: `stim_text`, `operations` (what each instruction does), `timeline` (which operation each piece of
  noise belongs to), `circuit_parts` (which part of the device that is) and `rounds`.
- A circuit's noise: `dem_noise` (its detector error model), `gate_noise` (a rate for each location) and `leakage`.
- Shared rates: `parts` and `ties` within one target, and `experiments` across several.
- New circuits: `memory_circuit` for a code, and `circuit_changes` for `qecid design`.

Nothing here opens a file: `qecid.files` does that.
"""
