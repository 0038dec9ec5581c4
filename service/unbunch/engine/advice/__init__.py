"""Stage 4: one instruction that a dispatcher can read out on the radio."""

from unbunch.engine.advice.paper import PaperPolicy
from unbunch.engine.advice.protocol import Policy

POLICIES: dict[str, type[Policy]] = {"none": Policy, "paper": PaperPolicy}
