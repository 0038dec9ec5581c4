"""The desk, which stands between a policy's proposal and a driver."""

from unbunch.engine.advice.instruction import Instruction


class Desk:
    def grants(self, instruction: Instruction) -> bool:
        """A desk with no budget passes on everything."""
        return True
