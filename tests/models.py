"""Small models for the tests, by hand and at random."""

from fractions import Fraction

import oracle
import stim
from hypothesis import assume
from hypothesis import strategies as st

from qecid import gf2
from qecid.model.noise_model import Channels


def model_of(*channels, bits=4):
    """Each channel lists errors as a syndrome, (syndrome, name) or (syndrome, name, divisor). Bit `bits` is logical."""
    builder, syndromes = Channels(), []
    for index, channel in enumerate(channels):
        builder.open(f"c{index}")
        for position, error in enumerate(channel):
            syndrome, name, *divisor = error if isinstance(error, tuple) else (error, f"c{index}:{position}")
            builder.add_error(name, None, *divisor)
            syndromes.append(list(gf2.ones(syndrome)))
    rows = gf2.from_supports(syndromes, bits + 1)
    return builder.to_model("custom", rows[:, :bits], rows[:, bits:])


@st.composite
def models(draw, shapes=("open", "closed", "uniform", "tied")):
    bits = draw(st.integers(1, 4))
    syndromes = st.integers(0, 2 ** (bits + 1) - 1)
    channels = []
    for index in range(draw(st.integers(1, 5))):
        shape = draw(st.sampled_from(shapes))
        x, z = draw(syndromes), draw(syndromes)
        if shape == "closed":
            channels.append(draw(st.sampled_from([[x], [x, x ^ z, z]])))
        elif shape == "uniform":
            name = draw(st.sampled_from([f"u{index}", "shared"]))
            channels.append([(syndrome, name, 3) for syndrome in (x, x ^ z, z)])
        elif shape == "open":
            channels.append(draw(st.lists(syndromes, min_size=1, max_size=3)))
        else:
            error = st.tuples(syndromes, st.sampled_from("pqr"), st.integers(1, 2))
            channels.append(draw(st.lists(error, min_size=1, max_size=3)))
    return model_of(*channels, bits=bits)


@st.composite
def models_with_rates(draw, **options):
    """Zeros, equal rates and zero eigenvalues are common here: they are where ranks drop."""
    model = draw(models(**options))
    values = draw(st.sampled_from([["0", "1/10"], ["1/4", "1/2", "3/4", "1/7", "0"], ["1/10", "1/20", "1/30", "3/10"]]))
    rates = {name: Fraction(draw(st.sampled_from(values))) for name in model.parameters}
    for channel in oracle.channels(model):
        if oracle.table(channel, rates)[-1][1] < 0:
            rates |= {name: min(rates[name], Fraction(1, 4)) for _, name, _ in channel}
    assume(oracle.is_valid(model, rates))
    return model, rates


def memory_circuit(rounds, task="surface_code:rotated_memory_z", p=0.005):
    kinds = "after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability"
    return stim.Circuit.generated(task, distance=3, rounds=rounds, **dict.fromkeys(kinds, p))
