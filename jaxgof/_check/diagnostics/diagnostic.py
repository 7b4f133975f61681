"""What diagnostics say."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Diagnostic:
    """Something seen in the data or the fit. It does not change the p-value.

    Attributes:
        code: A fixed name for scripts to go by. The manual lists them.
        message: What was seen.
        remedy: What to do, with any argument as Python takes it, or as the command's flag.
        unreliable: Whether it means that the verdict may not be about the law.
    """

    code: str
    message: str
    remedy: str
    unreliable: bool = False

    def __str__(self) -> str:
        return f"{self.message}: {self.remedy}"
