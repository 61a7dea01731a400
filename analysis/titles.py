"""The paper's names for methods and settings, for figures and LaTeX. Other output keeps the names that one types."""

import re

_CONTROLLERS = {
    "base": "Base",
    "static": "Static-λ",
    "ema-p": "EMA-P",
    "pi": "PI",
    "dual-asc": "DualAsc",
    "opda": "OPDA",
    "opda-lite": "OPDA-lite",
    "pcgrad": "PCGrad",
    "cagrad": "CAGrad",
}
_SYMBOLS = {"lambda_v": "λ", "rho": "ρ", "confidence": "τ"}


def controller_title(controller: str) -> str:
    return _CONTROLLERS.get(controller, controller)


def setting_title(name: str) -> str:
    return _SYMBOLS.get(name, name.replace("_", " "))


def constants_title(method: str) -> str:
    """What follows the controller in a method's name: `opda rho=0.8` gives `ρ = 0.8`."""
    constants = re.findall(r" (\w+)=(.*?)(?= \w+=|$)", method)
    return ", ".join(f"{setting_title(name)} = {value}" for name, value in constants)


def method_title(method: str) -> str:
    """`static lambda_v=10` gives `Static, λ = 10`."""
    controller = re.split(r" \w+=", method)[0]
    constants = constants_title(method)
    title = "Static" if controller == "static" and "λ" in constants else controller_title(controller)
    return f"{title}, {constants}" if constants else title
