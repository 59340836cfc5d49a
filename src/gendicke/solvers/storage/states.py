"""Parts and states as plain records. A state that is a description stays one."""

from typing import Any

from gendicke.model.atoms import Atoms
from gendicke.model.block_state import KetState
from gendicke.model.composite import Mixture, TensorProduct
from gendicke.model.mode import Mode
from gendicke.model.named_states import DickeState, GHZState, MixedProduct, PureProduct
from gendicke.model.part import Identity, Part, block_size, register
from gendicke.model.state import State
from gendicke.solvers.storage.blocks import PackedState, block_label, labelled_block, pack

_REPORTED = ("residual", "method", "stats")  # by steadystate


def part_size(part: Part) -> dict[str, Any]:
    if isinstance(part, Atoms):
        return {"kind": "atoms", "n": part.n, "levels": part.levels}
    assert isinstance(part, Mode)
    return {"kind": "mode", "levels": part.levels}


def part_record(part: Part) -> dict[str, Any]:
    return {**part_size(part), "name": part.name, **part._identity._asdict()}


def recorded_part(record: dict[str, Any]) -> Part:
    kind, sizes = {"atoms": (Atoms, ("n", "levels")), "mode": (Mode, ("levels",))}[record["kind"]]
    part: Part = kind(*(record[size] for size in sizes), name=record["name"])
    part._identity = register(Identity(int(record["created"]), str(record["token"])))
    return part


def description(state: State) -> dict[str, Any] | None:
    """What makes the state, if that is less than its blocks."""
    match state:
        case Mixture():
            weights, states = map(list, zip(*state._components, strict=True))
            return {"kind": "mixture", "weights": weights, "states": states}
        case TensorProduct():
            return {"kind": "tensor", "states": state._factors}
        case PureProduct():
            return {"kind": "product", "one": state._one_ket}
        case MixedProduct():
            return {"kind": "product", "one": state._one}
        case DickeState():
            return {"kind": "dicke", "j": state._j, "m": state._m}
        case GHZState():
            return {"kind": "ghz", "phase": state._phase}
        case KetState():
            return {"kind": "ket", "shape": block_label(state.parts, state._home), "ket": state._ket}
    return None


def state_record(state: State) -> dict[str, Any]:
    record = description(state) or {"kind": "blocks", **pack(state)}
    reported = {name: getattr(state, name) for name in _REPORTED if hasattr(state, name)}
    return {**record, "parts": list(state.parts), "label": state._label, **reported}


def recorded_state(record: dict[str, Any]) -> State:
    state = _made(record, tuple(record["parts"]), record["label"])
    state._label = record["label"]
    for name in record.keys() & _REPORTED:
        setattr(state, name, record[name])
    return state


def _made(record: dict[str, Any], parts: tuple[Any, ...], label: str) -> State:
    match record["kind"]:
        case "mixture":
            return Mixture(list(zip(record["weights"], record["states"], strict=True)))
        case "tensor":
            return TensorProduct(record["states"])
        case "product" if set(record["one"].shape) == {parts[0].levels}:
            return (PureProduct if record["one"].ndim == 1 else MixedProduct)(parts[0], record["one"], label)
        case "dicke":
            return parts[0].dicke(record["j"], record["m"])
        case "ghz":
            return parts[0].ghz(record["phase"])
        case "ket":
            block = labelled_block(parts, record["shape"])
            return KetState(parts, block, record["ket"].reshape(block_size(parts, block)), label)
        case "blocks":
            return PackedState(parts, label, *(record[key] for key in ("shapes", "counts", "values", "gaps")))
    raise ValueError(f"a state of the kind {record['kind']!r} is not valid")
