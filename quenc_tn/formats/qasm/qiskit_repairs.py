"""Repairs invalid OpenQASM that Qiskit writes, keeping every statement on its line."""

import re

_DEFINITION = re.compile(r"\bgate\s+((?:initialize|state_preparation)\w*)\s*\(([^()]*)\)([^{}]*)\{([^{}]*)\}")
_ALIAS = re.compile(r"(let(?<!\wlet)\s+\w+\s*=\s*)\{([^{}]*)\}")
_UNTYPED_COUNTER = re.compile(r"for(?<!\wfor) (?=\w+ in\b)")
_RESETS = re.compile(r"(?:\s*reset\s+\w+\s*;)+")
_CALL = re.compile(r"(\bif\s*\([^()]*\)\s*|\bgate\s+)?\b((?:initialize|state_preparation)\w*)\s*\(([^()]*)\)([^;{]*)")


def repair_aliases(source: str) -> str:
    """Qiskit writes a register of shared bits as a set, where the language joins them with ++."""
    return _ALIAS.sub(lambda match: match[1] + match[2].replace(",", " ++"), source)


def repair_loops(source: str) -> str:
    """Qiskit 2.3 gives a loop's counter no type."""
    return _UNTYPED_COUNTER.sub("for int ", source)


def repair_state_preparation(source: str) -> str:
    """Move resets out of Qiskit's state-preparation gates, and zero their unused complex or label arguments."""
    resets_first: dict[str, bool] = {}

    def definition(match: re.Match[str]) -> str:
        name, parameters, qubits, body = match.groups()
        if set(re.findall(r"\w+", parameters)) & set(re.findall(r"\w+", body)):
            return match[0]
        resets = _RESETS.match(body)
        if resets and re.findall(r"reset\s+(\w+)", resets[0]) != re.findall(r"\w+", qubits):
            return match[0]
        resets_first[name] = resets is not None
        return match[0].replace(resets[0], "\n" * resets[0].count("\n"), 1) if resets else match[0]

    def call(match: re.Match[str]) -> str:
        prefix, name, arguments, qubits = match.groups("")
        if name not in resets_first or prefix.startswith("gate"):
            return match[0]
        condition = " ".join(prefix.split())
        resets = "".join(f"{condition} reset {qubit.strip()}; " for qubit in qubits.split(",")) * resets_first[name]
        zeros = ",".join("0" + "\n" * argument.count("\n") for argument in arguments.split(","))
        return f"{resets}{prefix}{name}({zeros}){qubits}"

    source = _DEFINITION.sub(definition, source)
    return _CALL.sub(call, source) if resets_first else source
