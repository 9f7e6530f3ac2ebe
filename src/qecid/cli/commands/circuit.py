"""`qecid circuit`."""

from typing import Annotated

from qecid.cli import exits, terminal
from qecid.cli.options import Json, TargetFlags, read_target
from qecid.cli.outputs import Outputs
from qecid.cli.parsing import Option, takes
from qecid.identify import InputError
from qecid.identify.text import circuit_source, ending, labelled


@takes(read_target)
def circuit(
    given: TargetFlags,
    outputs: Outputs,
    basis: Annotated[str, Option(metavar="x|z", help="What the memory holds.")] = "z",
    out: Annotated[str, Option(metavar="FILE.stim", help="Default: standard output.", writes=True)] = "-",
    json: Json = False,
) -> int:
    """Write a Stim memory experiment for a code.

    It has --repeat rounds, by default 3, and no noise unless --add-noise is given.
    """
    from qecid.identify.memory import memory_experiment

    if ending(out) in ("dem", "json", "csv", "toml", "html"):
        raise InputError(f"{out}: this writes a Stim circuit, which would be misread under that ending. Use .stim.")
    memory = memory_experiment(given.target, basis, given.options, find_distance=True)
    heading = "".join(f"# {line}\n" for line in (memory.read, *memory.notes))
    outputs[out].write(f"{heading}{circuit_source(memory.circuit)}\n".encode())
    with outputs.printing():
        if json:
            counts = {"detectors": memory.circuit.num_detectors, "observables": memory.circuit.num_observables}
            weights = {key: getattr(memory, key) for key in ("least_failing_weight", "least_logical_weight")}
            remarks = {"notes": memory.notes, "warnings": memory.warnings}
            terminal.show_json({"format_version": 1, "read": memory.read, **remarks, **counts, **weights})
    for line in labelled([("Wrote", memory.read), *(("Note", note) for note in memory.notes)]).split("\n"):
        terminal.tell(line)
    terminal.tell_remarks((), memory.warnings)
    return exits.DONE
