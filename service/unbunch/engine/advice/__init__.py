"""Stage 4: one instruction that a dispatcher can read out on the radio."""

from unbunch.engine.advice.default import DefaultPolicy
from unbunch.engine.advice.even_headway import EvenHeadwayPolicy
from unbunch.engine.advice.paper import PaperPolicy
from unbunch.engine.advice.protocol import Policy

POLICIES: dict[str, type[Policy]] = {
    "none": Policy,
    "paper": PaperPolicy,
    "even-headway": EvenHeadwayPolicy,
    "default": DefaultPolicy,
}
