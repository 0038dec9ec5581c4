"""The policies that turn a forecast into a hold, a skip or a time of departure for one bus."""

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
