"""How a fit shows itself at a prompt and in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from carepath.notebook import result_html


class Displayed(ABC):
    """A result with `notes`, which are shown under its tables."""

    @abstractmethod
    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        """A heading and tables. A prompt shows only the first table."""

    def __repr__(self: Any) -> str:
        heading, tables = self._display()
        return "\n".join((heading, tables[0].to_string(float_format="{:.4g}".format), *self.notes))

    def _repr_html_(self: Any) -> str:
        heading, tables = self._display()
        return result_html(heading, *tables, notes=self.notes)
